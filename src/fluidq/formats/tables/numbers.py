"""Numbers as people write them in tables, with either decimal mark and perhaps a unit."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Formatted, as_text
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.units import DAY, HOUR, MONEY, Unit, parse_unit, words
from fluidq.network.checks import check_amounts
from fluidq.support.messages import quote


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    """A number with this decimal mark, whose thousands the other mark or a gap may separate."""
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_DIGITS_TO_ONES = str.maketrans("023456789", "111111111")
# The commonest numbers, which have one reading and need no closer look
_PLAIN = re.compile(r"\d+|(?:0|\d{4,})\.\d*|\d+\.(?:\d{1,2}|\d{4,})", re.ASCII)

_QUANTITY = re.compile(
    rf"(?P<money>(?:us|[acr])?(?:{MONEY}))? ?"
    r"(?P<number>[+-]?[.,]?\d(?:[\d.,'’]| (?=\d))*+(?:e[+-]?\d+)?)"
    r" ?(?P<unit>(?:[^\W\d]|[/%$€£¥₹])[\w /.%$€£¥₹]*|)",
    re.I,
)
_TIME_PART = r"(\d[\d.,]*+) ?([A-Za-z]++)"
_SEVERAL_TIMES = re.compile(rf"PT({_TIME_PART})+|({_TIME_PART},? ?){{2,4}}")
_CLOCK_TIME = re.compile(
    r"(?:(?P<days>\d{1,6}) ?d(?:ays?)?,? )?(?P<clock>\d{1,9}(?::[0-5]\d){1,2}(?:[.,]\d+)?)"
    r" ?(?P<unit>h|hrs?|hours?|mins?|minutes?|)"
)
# A time that is written in several units is counted in seconds.
_CLOCK = Unit("seconds", 1, 1, clock="h:mm:ss")
_EXAMPLES = {
    "time": "a time, such as 0.75, 45 min or 0:45:00",
    "spread": "a time, or a percentage of the service time",
    "rate": "a rate, such as 12 or 12 per hour",
    "cost": "a cost, such as 1.5 or $1.50 per hour",
    "share": "a share, such as 0.9 or 90%",
}


class Measured(float):
    """A number that was read with its unit, so that it can be put in any column's cell."""

    unit: Unit

    def __new__(cls, value: float, unit: Unit) -> "Measured":
        number = super().__new__(cls, value)
        number.unit = unit
        return number


def number_values(cell: Cell) -> dict[str, float]:
    """What a cell means under each decimal mark that makes a number of it."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    if _PLAIN.fullmatch(cell):
        return {".": float(cell)} if "." in cell else dict.fromkeys(".,", float(cell))
    # Full-width digits become plain ones. Superscripts must not, since 10² is not 102.
    text = "".join(
        unicodedata.normalize("NFKC", c) if "\uff00" < c < "\uff5f" else c for c in cell
    ).replace("−", "-")
    values = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            values[mark] = float(digits.replace(",", "."))
    return values


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number and nothing else."""
    return bool(number_values(cell))


def point_value(cell: Cell) -> float | None:
    """The number in a cell, if it is one with the point as its decimal mark."""
    return number_values(cell).get(".")


class NumberReader:
    """Reads the numbers of one table. An error's message goes on from the name of the cell.

    Most cells can mean only one thing. One such as 1,250 is 1.25 where the comma is the table's
    decimal mark. It is 1250, with a warning, where the point is and the number may well be large.
    Otherwise it is refused.
    """

    def __init__(self, grid: Grid, cells: Iterable[Cell]) -> None:
        # A cell's shape settles which marks can read it, and a large table has few shapes.
        texts = (cell for cell in cells if isinstance(cell, str))
        shapes = {text[:1] + text[1:].translate(_DIGITS_TO_ONES) for text in texts}
        numbers = [found["number"] for found in map(_QUANTITY.fullmatch, shapes) if found]
        marks = {next(iter(found)) for found in map(number_values, numbers) if len(found) == 1}
        self._is_sure = len(marks) == 1 or (not marks and grid.separator == ",")
        if not marks:
            marks = {"," if grid.separator == ";" else "."}
        self._mark = marks.pop() if len(marks) == 1 else None
        self._warn = grid.file.warn
        self._has_warned = False

    def read(self, cell: Cell, large: bool = False) -> float:
        """The plain number in a cell. `large` allows for thousands."""
        if isinstance(cell, Formatted):
            raise InputError(f"is formatted as {quote(cell.unit)}, and must be a plain number.")
        if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
            return float(cell)
        if cell == "":
            raise InputError("is empty, and must be a number.")
        found = number_values(cell)
        if not found:
            raise InputError(f"is {quote(cell)}, and must be a number.")
        if len(set(found.values())) == 1:
            return found.popitem()[1]
        if self._mark and self._mark in cell:
            return found[self._mark]
        small, big = sorted(found.values(), key=abs)
        if not (large and self._is_sure):
            raise InputError(
                f"is {quote(cell)}, which could mean {small:g} or {big:g}. "
                f"Write {big:g} without a separator, or {cell}0 for the decimal."
            )
        if not self._has_warned:
            self._warn(f"{quote(cell)} is read as {big:g}, and so are the numbers like it.")
            self._has_warned = True
        return big

    def measure(self, cell: Cell, field: Field, usual: Unit, subject: str) -> Measured:
        """A cell's amount, which must not be negative. An error begins with the `subject`."""
        try:
            number = self.with_unit(cell, field, field.fitted(usual) or Unit())
        except InputError as error:
            raise InputError(f"{subject} {error}") from None
        check_amounts(np.array([number]), lambda _: subject)
        return number

    def with_unit(self, cell: Cell, field: Field, usual: Unit) -> Measured:
        """The number in a cell, in its own unit or else in the `usual` one of its heading."""
        value, unit = self._quantity(cell, usual, large=field.kind in ("count", "rate", "cost"))
        if (unit := field.fitted(unit)) is None:
            expected = _EXAMPLES.get(field.kind, "a number")
            raise InputError(f"is {quote(as_text(cell))}, and must be {expected}.")
        # How a share is read depends on whether the per cent sign stood in the cell itself.
        return Measured(value, unit if field.kind == "share" else unit.within(usual))

    def _quantity(self, cell: Cell, column: Unit, large: bool) -> tuple[float, Unit | None]:
        """The number in a cell, and the unit that the cell itself gives it: None if unknown."""
        if isinstance(cell, Formatted):
            if cell.unit == "h:mm" and column.clock.startswith("m"):
                raise InputError(
                    "is a time in hours and minutes, under a heading that says minutes and "
                    "seconds. Type it as in 0:01:30, or mend the heading."
                )
            return float(cell), _CLOCK if ":" in cell.unit else parse_unit(words(cell.unit))
        if not isinstance(cell, str) or is_number(cell):
            if column.clock and not column.time:
                raise InputError(f"is {quote(cell)}, but its heading says {column.clock}.")
            return self.read(cell, large), Unit()
        if found := _CLOCK_TIME.fullmatch(cell):
            return _clock_seconds(found, column), _CLOCK
        if _SEVERAL_TIMES.fullmatch(cell):
            parts = [(n, parse_unit(words(unit))) for n, unit in re.findall(_TIME_PART, cell)]
            if all(unit and unit.power > 0 for _, unit in parts):
                return sum(self.read(n) * unit.seconds for n, unit in parts if unit), _CLOCK
        if found := _QUANTITY.fullmatch(cell):
            unit = parse_unit(words(f"{found['money'] or ''} {found['unit']}"))
            if unit and unit != Unit() and (unit.time or unit.quantity == 1):
                return self.read(found["number"], large), unit
        return math.nan, None


def _clock_seconds(found: re.Match[str], column: Unit) -> float:
    """The length of a time such as 1:30:00. What 1:30 means is for its unit to say."""
    parts = [float(part.replace(",", ".")) for part in found["clock"].split(":")]
    if len(parts) == 2:
        unit = parse_unit(words(found["unit"])) if found["unit"] else column
        first = (unit.clock or unit.time)[:1] if unit else ""
        if first not in ("h", "m"):
            raise InputError(
                f"is {quote(found[0])}, which could be hours and minutes, or minutes and seconds. "
                "Add (h:mm) or (mm:ss) to its heading, or write h:mm:ss."
            )
        parts = [*parts, 0] if first == "h" else [0, *parts]
    return int(found["days"] or 0) * DAY + parts[0] * HOUR + parts[1] * 60 + parts[2]
