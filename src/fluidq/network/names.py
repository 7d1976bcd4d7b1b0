"""When two names are the same to a person, and when one is a misspelling of the other."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Generic, TypeVar

from fluidq.support.messages import listed, quote

Value = TypeVar("Value")

# The share of letters that two spellings of one word have in common, at least
_LEAST_SIMILARITY = 0.8
# A shorter word with one letter changed is another word.
_SHORTEST_MISSPELLED = 4
# Comparing takes quadratic time, so only the start of a longer text is compared.
_LONGEST_COMPARED = 80


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """What all spellings of a name share.

    It has no letter case, spacing, underscores, hyphens or final full stop. A number has no leading
    zeros, since one sheet may hold the text "0010" and another the number 10.
    """
    text = unicodedata.normalize("NFKC", name).casefold()
    if name.isdigit():
        return text.lstrip("0") or "0"
    # A gap between digits stays, since "1-12" and "11-2" are plainly two things.
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\s_-]+", " ", text)).rstrip(".")


class NameIndex(Generic[Value]):
    """Values by name. Another spelling finds a name too, unless it fits several."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        self.exact = dict(values)
        uses = Counter(map(name_key, values))
        self._by_key = {name_key(n): value for n, value in values.items() if uses[name_key(n)] == 1}

    def get(self, name: str) -> Value | None:
        return self.exact[name] if name in self.exact else self._by_key.get(name_key(name))

    def __contains__(self, name: str) -> bool:
        return self.get(name) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.exact)


def spellings(names: Iterable[str]) -> NameIndex[str]:
    """An index that finds how each of these names is spelled."""
    return NameIndex({name: name for name in names})


def first_spellings(names: Iterable[str]) -> list[str]:
    """Each name as it was first spelled. Within one list, "010" and "10" are two names."""
    first: dict[str, str] = {}
    return [first.setdefault(name if name.isdigit() else name_key(name), name) for name in names]


def second_spelling(names: list[str], start: int = 0) -> tuple[int, int] | None:
    """The positions of a name, and of a later one from `start` on that spells it another way."""
    for later, first in enumerate(first_spellings(names)):
        if later >= start and names[later] != first:
            return names.index(first), later
    return None


def misspelled(text: str, keys: Iterable[str]) -> str | None:
    """The key that `text` misspells. Another word, as in arrival_date, is no misspelling.

    This is strict enough to refuse a file by. `nearest` is looser, and suits a hint.
    """
    words = re.findall(r"[^\W_]+", text[:_LONGEST_COMPARED].lower())
    for key in keys:
        key_words = key.split("_")
        if name_key(text) == name_key(key):
            return key
        if len(words) == len(key_words) and all(map(_is_similar, words, key_words)):
            return key
    return None


def key_suggestion(text: str, keys: Iterable[str]) -> str:
    """A sentence that mends an unknown key, and never by a key of another meaning."""
    keys = list(keys)
    key = misspelled(text, keys)
    return f"Did you mean {quote(key)}?" if key else f"Choose from {listed(keys, most=len(keys))}."


def _is_similar(written: str, word: str) -> bool:
    if sorted(written) == sorted(word):
        return True
    similarity = difflib.SequenceMatcher(None, written, word).ratio()
    return len(word) >= _SHORTEST_MISSPELLED and similarity >= _LEAST_SIMILARITY
