"""Cells that hold a list, such as "Lathe 1 or 2" and "6 or 8 min"."""

import re

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, MultilineText
from fluidq.formats.tables.numbers import is_number
from fluidq.support.messages import listed

# A cell is split at the first of these that it holds. "OR" is often an operating room.
_SEPARATORS = {
    "|": r"\|",
    ";": ";",
    " or ": r",? or |,(?=.* or )",
    " / ": " / ",
    "\n": "\n",
    ",": ",",
    "/": r"(?<!\b[Mm])/|/(?![Cc]\b)",  # but not in M/C, for machine
    " OR ": " OR ",
}


def split_names(cell: str) -> tuple[list[str], str]:
    """The names in a cell, and what separates them, which is empty if it is no list."""
    typed = cell.typed if isinstance(cell, MultilineText) else cell
    for separator, pattern in _SEPARATORS.items():
        if separator not in typed and separator not in cell:
            continue
        parts = re.split(pattern, typed if separator == "\n" else cell)
        names = [" ".join(part.split()) for part in parts if part.strip()]
        if len(parts) > 1 and names:
            return _with_shared_stem(names), separator
    return [cell], ""


def split_numbers(cell: Cell, separator: str) -> list[Cell]:
    """The numbers in a cell, given what separates the names. Only beside "A/B" is 1/2 two."""
    if not isinstance(cell, str) or (is_number(cell) and not isinstance(cell, MultilineText)):
        return [cell]
    typed = cell.typed if isinstance(cell, MultilineText) else cell
    patterns = [r"\|", ";", r"(?i),? or |, (?=.* or )", " / ", "\n", ", "]
    if "/" in separator:
        patterns.append(r"/(?= ?[\d.])")
    if all(is_number(part.strip()) for part in typed.split(",")):  # and so not "1,5 h"
        patterns.append(",")
    for pattern in patterns:
        *firsts, last = (part.strip() for part in re.split(pattern, typed))
        if firsts and all(re.match(r"[.,]?\d", part) for part in [*firsts, last]):
            unit = last.lstrip("0123456789.,") if all(map(is_number, firsts)) else ""
            return [*(part + unit for part in firsts), last]
    return [cell]


def one_each(numbers: list[Cell], names: list[str], subject: str) -> list[Cell]:
    """A number for each name. One number holds for all."""
    if len(numbers) not in (1, len(names)):
        raise InputError(
            f"{subject} has {len(numbers)} values, for the servers {listed(names)}. "
            "Give one for each, or one for all."
        )
    return numbers * (len(names) // len(numbers))


def _with_shared_stem(names: list[str]) -> list[str]:
    """Spell out the second name of "Lathe 1 or 2", or of "Ward A or B"."""
    for stem, ending in (r".*[^\W\d]\W*?", r"\d+"), (".+ ", "[A-Z]"):
        first = re.fullmatch(f"({stem}){ending}", names[0])
        if first and all(re.fullmatch(ending, name) for name in names[1:]):
            return [names[0], *(first[1] + name for name in names[1:])]
    return names
