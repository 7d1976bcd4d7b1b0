"""TOML and JSON, within limits and with errors that show the line."""

import json
import re
import tomllib
from collections import Counter
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.text import MEGABYTE, InputFile, require_size
from fluidq.formats.writing import FilePath
from fluidq.support.messages import located, quote

MAX_NESTING = 64
# TOML is parsed in Python, at a few megabytes a second.
MAX_TOML_BYTES = 16 * MEGABYTE

# An unclosed string matches to its end, so that no text is scanned twice.
_JSON_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_TOML_STRING_OR_COMMENT = "|".join(
    [
        r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']++|'(?!''))*+'{0,5}",
        _JSON_STRING,
        r"'[^'\n]*+'?",
        r"#.*",
    ]
)
_DEEP_KEY = rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}"
_TOO_DEEP = f"the contents are nested deeper than the limit of {MAX_NESTING} levels."

# What a line that fails to parse often holds, and the hint for it
_HINTS = {
    r"^\s*```": "Remove the code fence.",
    r"^\s*(//|/\*)": "Remove the comment.",
    r"[“”‘’„]": 'Use straight quotation marks (").',
    r"[\xa0\u202f\u3000]": "Replace the no-break or wide space with a plain one.",
    r"[=:]\s*-?\d+,\d": "Write numbers with a decimal point.",
    r"=\s*$": "The value is missing.",
    r"^\s*[}\]]|,\s*[}\]]": "Remove any comma after the last item.",
}


def read_json(path: FilePath) -> Any:
    """Read a JSON file. NaN and Infinity pass as floats, for the caller to place and refuse."""
    with located(path):
        return parse_json(InputFile(path).text)


def parse_json(text: str, first_line: int = 1) -> Any:
    """Parse JSON, and refuse a repeated key where the standard parser would keep the last."""
    _require_shallow(re.sub(_JSON_STRING, "", text))
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.pos >= len(text.rstrip()):
            raise InputError("not valid JSON: it ends too early. Was it cut short?") from None
        cause = error.msg.removesuffix(" at")
        above = first_line - 1
        raise _syntax_error(
            "JSON", cause, "\n" * above + text, above + error.lineno, error.colno
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not valid JSON: a number has thousands of digits.") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML."""
    require_size(len(text), MAX_TOML_BYTES, "a TOML file")
    structure = re.sub(_TOML_STRING_OR_COMMENT, "s", text)
    _require_shallow(structure)
    if re.search(_DEEP_KEY, structure):
        raise InputError(_TOO_DEEP)
    if re.search(r"\b\w{1000}", structure):
        raise InputError("not valid TOML: a key or a number is over 1,000 characters long.")
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        if found := re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error), re.DOTALL):
            cause = found[1].replace("Cannot overwrite a value", "A key is repeated")
            raise _syntax_error("TOML", cause, text, int(found[2]), int(found[3])) from None
        raise InputError(f"not valid TOML: {error}.") from None


def _require_shallow(structure: str) -> None:
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]+", "", structure).encode(), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    if np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(_TOO_DEEP)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        owner = f"the entry {quote(table['name'])}" if "name" in table else "one object"
        raise InputError(f"the key {quote(key)} is repeated in {owner}. Remove one.")
    return table


def _syntax_error(language: str, cause: str, text: str, line: int, column: int) -> InputError:
    whole_line = (text + "\n").split("\n", line)[line - 1]
    excerpt = whole_line[max(column - 40, 0) : column + 40]
    hint = next((f" {hint}" for fault, hint in _HINTS.items() if re.search(fault, excerpt)), "")
    return InputError(
        f"line {line}, column {column}: not valid {language}: {cause[0].lower()}{cause[1:]}, "
        f"in {quote(excerpt.strip())}.{hint}"
    )
