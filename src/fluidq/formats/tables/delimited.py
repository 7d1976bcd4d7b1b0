"""The rows of CSV, TSV and other delimited text."""

import csv
import re
from collections.abc import Iterable, Iterator

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Row

# As many rows as a spreadsheet holds
MAX_ROWS = 2**20
# A column for each class, with room to spare
MAX_COLUMNS = 25_000
# Commas come late, since they may be decimal marks in a file that has another separator.
_SEPARATORS = "\t;,| "


def find_separators(text: str) -> tuple[str, list[str]]:
    """The text of the table alone, and the separators that it may have, the likeliest first."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows.")
    if fenced := re.fullmatch(r"\s*```\w*(\n.*\n)```\s*", text, re.DOTALL):  # pasted from Markdown
        text = fenced[1]
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text):  # Excel's first line
        return text[declared.end() :], [declared[1]]
    return text, [separator for separator in _SEPARATORS if separator in text] or [","]


def split_rows(text: str, separator: str) -> Iterator[Row]:
    text = _quoting_ditto_marks(text, separator)
    if separator != " " and '" ' in text:
        # A strict reader notices an unclosed quotation, but also objects to spaces after one.
        text = re.sub(rf'" ++(?=[{re.escape(separator)}\n]|$)', '"', text)
    # A StringIO would copy the text, at four bytes for each character.
    lines: Iterable[str] = (found[0] for found in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"row {number} has more than the limit of {MAX_COLUMNS:,} cells.")
            yield Row(number, [*cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {number} cannot be split into cells ({error}). Check its quotation marks."
        ) from None


def _quoting_ditto_marks(text: str, separator: str) -> str:
    """A quotation mark typed alone in a cell would swallow the rows up to the next one."""
    mark = re.escape(separator)
    if '"' not in text or not re.search(rf'(^|{mark}) *" *({mark}|$)', text, re.MULTILINE):
        return text
    lines = text.split("\n")
    widths = {line.count(separator) for line in lines if separator in line and '"' not in line}
    for k, line in enumerate(lines):
        cells = line.split(separator)
        if len(cells) - 1 in widths and line.count('"') == sum(c.strip() == '"' for c in cells):
            lines[k] = line.replace('"', "〃")
    return "\n".join(lines)
