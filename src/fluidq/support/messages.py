"""Pieces of the messages that users read. Text from a user is quoted, and made safe to print."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from fluidq.errors import InputError

# Longer text is more likely a stray paste than a name, and would bury the rest of a message.
_LONGEST_QUOTE = 80
# Controls, format marks such as bidirectional overrides, lone surrogates and line separators
_HIDDEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# Persian, Indic scripts and emoji are spelled with the two joiners, which move nothing.
_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey or hide, as Python's escapes."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in _HIDDEN and c not in _JOINERS else c
        for c in text
    )


def quote(text: object) -> str:
    """A user's name or value, in quotation marks and of bounded length."""
    whole = str(text)
    ending = "..." if len(whole) > _LONGEST_QUOTE else ""
    return f'"{printable(whole[:_LONGEST_QUOTE])}{ending}"'


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 class" and "4,013 classes"."""
    if number != 1:
        noun += "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}"


def in_unit(text: str, unit: str | None) -> str:
    """A time or a heading, with the network's time unit after it if there is one."""
    return text if unit is None else f"{text} ({printable(unit)})"


def listed(names: Iterable[str], most: int = 6) -> str:
    """Quoted names, of which only the first few are spelled out."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + rest


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a misspelling of, if any is close."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold()[:_LONGEST_QUOTE], folded, n=1)
    return folded[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that mends an unknown word: the nearest choice, or else what the choices are."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f"Did you mean {quote(near)}?"
    return f"Choose from {listed(choices, most=12)}."


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file's name, or a place in it, before any complaint about input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(place))}: {error}") from None
