"""The cells under a header, read a column at a time."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Row, is_dash, is_error, is_missing, is_unlimited
from fluidq.formats.tables.fields import KEY, Field
from fluidq.formats.tables.header import Column, Header
from fluidq.formats.tables.numbers import Measured, NumberReader
from fluidq.formats.tables.units import Unit, parse_unit, words
from fluidq.network.checks import check_amounts
from fluidq.support.arrays import Floats
from fluidq.support.messages import quote

# The heading of a column that gives another's units
_UNITS_HEADING = re.compile(
    r"\b(units?|uom|u per m|um|un|period|per|basis|method|type)( of [\w ]+)?$"
)
# Such a column is for a time that is not the service's, unless it stands beside the service's.
_OTHER_TIME = re.compile("set ?up|queue|move|lead|wait")


class Reading(NamedTuple):
    """What one heading was taken for."""

    key: str
    heading: str
    unit: str
    sheet: str


class Columns:
    """The rows under a header, with their columns by key. A column that is absent is empty."""

    def __init__(self, header: Header, rows: list[Row] | None = None) -> None:
        self.header = header
        self.grid = header.grid
        self.file = header.grid.file
        self.columns = dict(header.columns)
        self.rows = self.grid.body(header.row) if rows is None else rows
        # The columns of a shop floor, which are read apart from the others
        self.floor: dict[str, Column] = {}
        # The positions of further columns that need no warning that they are not read
        self.explained: set[int] = set()
        self._measured: dict[str, list[Measured]] = {}
        for rival in header.rivals:
            first = self.columns.get(rival.field.key)
            is_twin = (
                first and first._replace(position=rival.position, heading=rival.heading) == rival
            )
            if is_twin and rival.rank <= KEY:
                raise header.error(f"the column {quote(rival.heading)} is repeated. Remove one.")

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    @property
    def time_column(self) -> Column | None:
        """The column that says how long a step takes."""
        return self.columns.get("service_time") or self.columns.get("service_rate")

    def add_column(self, field: Field, heading: str = "") -> int:
        """Make room, right of the others, for cells from elsewhere, and return its position."""
        position = max(len(row.cells) for row in [self.header.row, *self.rows])
        self.columns[field.key] = Column(position, heading, field)
        return position

    def with_only(self, column: Column) -> "Columns":
        """The same rows with only this column, whose cells then bear on no other's reading."""
        view = Columns(
            Header(self.grid, self.header.row, {column.field.key: column}, []), self.rows
        )
        beside = column.position + 1
        view._unit_columns = {key: p for key, p in view._unit_columns.items() if p == beside}
        view._reader = self._reader_of([*self.columns.values(), column])
        self.explained.update(view._unit_columns.values())
        return view

    def place(self, index: int) -> str:
        """Where a row is, for a message."""
        return self.grid.place(self.rows[index])

    def error(self, index: int, message: str) -> InputError:
        return self.grid.error(self.rows[index], message)

    def heading(self, key: str) -> str:
        """A column's heading, for a message."""
        return quote(self.columns[key].heading or key)

    def text(self, row: Row, key: str) -> str:
        return row.text(self.columns[key].position) if key in self else ""

    def texts(self, key: str, required: bool = False) -> list[str]:
        """A column of names."""
        texts = [self.text(row, key) for row in self.rows]
        if required and "" in texts:
            raise self._empty(texts.index(""), key)
        return texts

    def continued(self, key: str) -> list[str]:
        """A column of names, in which an empty cell continues the name above it."""
        names = self.texts(key)
        if key not in self or "" not in names:
            return names
        if not names[0]:
            raise self._empty(0, key)
        self.file.warn(
            f"{key} is empty on some rows, such as {self.place(names.index(''))}. "
            f"Each continues the {key} above it."
        )
        return filled_down(names)

    def numbers(self, key: str, required: bool = False, positive: bool = False) -> Floats:
        """A column of numbers that are not negative, with NaN for an empty cell."""
        if key not in self:
            return np.full(len(self.rows), np.nan)
        values = np.array(self._read(key), float)
        is_empty = np.isnan(values)
        if required and is_empty.any():
            raise self._empty(int(is_empty.argmax()), key)
        if key == "service_time" and not values.all():
            raise self.error(
                int((values == 0).argmax()),
                f"{key} is 0, and must be above 0. Remove the row of a step that takes no time.",
            )
        given = np.flatnonzero(np.isfinite(values) if key == "machines" else ~is_empty)
        positive |= self.columns[key].field.positive
        check_amounts(values[given], lambda k: f"{self.place(given[k])}: {key}", positive)
        return values

    def units(self, key: str) -> list[Unit]:
        """The unit of each of a column's numbers, from its cell, its row or its heading."""
        return [number.unit for number in self._read(key)] if key in self else []

    def measured(self, row: Row, key: str) -> Measured:
        """One cell's number, with its unit."""
        if (beside := self._unit_columns.get(key)) and is_error(row.cell(beside)):
            raise InputError(self.grid.cell_error(row, beside, f"the unit of {key}"))
        try:
            return self._measure(row, key)
        except InputError as error:
            raise self.grid.error(row, f"{key} {error}") from None

    def readings(self) -> list[Reading]:
        """What each heading was taken for, from left to right."""
        found = []
        for key, column in sorted(self.columns.items(), key=lambda item: item[1].position):
            units = [] if column.field.kind == "name" else self.units(key)
            if column.heading:
                stated = unit_names(units)
                found.append(Reading(column.field.key, column.heading, stated, self.grid.sheet))
        return found

    def unread(self) -> dict[int, str]:
        """The headings of the columns that hold something and are not read, by position."""
        used = {position for row in self.rows for position in row.filled}
        used -= {column.position for column in self.columns.values()}
        used -= {*self._unit_columns.values(), *self.explained}
        return {position: self.header.row.heading(position) for position in sorted(used)}

    def _empty(self, index: int, key: str) -> InputError:
        return self.error(index, f"{key} is empty. Fill it in, or remove the row.")

    @cached_property
    def _unit_columns(self) -> dict[str, int]:
        """Where a column such as "UoM" gives the units of another, by that other's key."""
        found: dict[str, int] = {}
        timed = [c for c in self.columns.values() if c.field.kind in ("time", "spread", "rate")]
        timed = [column for column in timed if not column.field.key.startswith("alternate")]
        taken = {column.position for column in self.columns.values()}
        for position in sorted(set(self.header.row.filled) - taken):
            heading = " ".join(words(self.header.row.text(position)))
            if not (_UNITS_HEADING.search(heading) and (units := self._time_units_in(position))):
                continue
            fitting = [c for c in timed if all(_cell_unit(c.field, unit) for unit in units)]
            beside = [column for column in fitting if column.position == position - 1]
            further = [column for column in fitting if all(map(column.field.fitted, units))]
            if beside:
                found[beside[0].field.key] = position
            elif further and not further[0].unit.time and not _OTHER_TIME.search(heading):
                found.setdefault(further[0].field.key, position)
        return found

    def _time_units_in(self, position: int) -> list[Unit]:
        texts = {row.text(position) for row in self.rows} - {""}
        without_amounts = (text for text in texts if not text[0].isdigit() or text.startswith("1/"))
        units = (parse_unit(words(text)) for text in without_amounts)
        return [unit for unit in units if unit and unit.time]

    @cached_property
    def _reader(self) -> NumberReader:
        return self._reader_of(self.columns.values())

    def _reader_of(self, columns: Iterable[Column]) -> NumberReader:
        numeric = [column.position for column in columns if column.field.kind != "name"]
        return NumberReader(self.grid, {row.cell(p) for row in self.rows for p in numeric})

    def _read(self, key: str) -> list[Measured]:
        if key not in self._measured:
            # A long table repeats its texts, and each is read once.
            by_text: dict[str, Measured] = {}
            numbers = []
            for row in self.rows:
                cell = row.cell(self.columns[key].position)
                if key in self._unit_columns or not isinstance(cell, str):
                    numbers.append(self.measured(row, key))
                    continue
                if cell not in by_text:
                    by_text[cell] = self.measured(row, key)
                numbers.append(by_text[cell])
            self._measured[key] = numbers
        return self._measured[key]

    def _measure(self, row: Row, key: str) -> Measured:
        position, _, field, usual, _ = self.columns[key]
        cell = row.cell(position)
        if isinstance(cell, Measured) and cell.unit.time:
            return _as_time_or_rate(cell, field.power)
        if is_dash(cell) and not field.positive and field.kind not in ("ratio", "spread"):
            return Measured(0, usual)
        if is_missing(cell):
            return Measured(np.nan, usual)
        if key == "machines" and is_unlimited(cell):
            return Measured(np.inf, usual)
        if key in self._unit_columns:
            stated = row.text(self._unit_columns[key])
            if (unit := _cell_unit(field, parse_unit(words(stated)))) is None:
                raise InputError(f"has the unknown unit {quote(stated)}. Use one such as min or h.")
            if field.kind == "time" and unit.power < 0:
                return _as_time_or_rate(Measured(self._reader.read(cell), unit), power=1)
            usual = unit.within(usual)
        return self._reader.with_unit(cell, field, usual)


def filled_down(names: Iterable[str]) -> list[str]:
    """Names, with each empty one replaced by the one above it."""
    filled: list[str] = []
    for name in names:
        filled.append(filled[-1] if filled and not name else name)
    return filled


def unit_names(units: Iterable[Unit]) -> str:
    """The units of a column, for its `Reading`."""
    return ", ".join(sorted({unit.clock or str(unit) for unit in set(units)} - {""}))


def _as_time_or_rate(number: Measured, power: int) -> Measured:
    """Each is the inverse of the other. A 0 stays, to be refused."""
    value = number if number.unit.power == power or not number else 1 / number
    return Measured(value, number.unit._replace(power=power))


def _cell_unit(field: Field, unit: Unit | None) -> Unit | None:
    """A unit from a column of units. There, one step's run time may be in pieces an hour."""
    is_speed = unit and unit.power < 0 and unit.item and field.key == "service_time"
    return unit if is_speed else field.fitted(unit)
