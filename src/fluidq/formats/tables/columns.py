"""The cells under a header, read a column at a time."""

import copy
import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.cells import (
    Cell,
    Row,
    as_text,
    is_dash,
    is_error,
    is_missing,
    is_unlimited,
)
from fluidq.formats.tables.fields import FLOOR_FIELDS, KEY, SERVER, Field, matches
from fluidq.formats.tables.grid import HEAD_ROWS, read_grids
from fluidq.formats.tables.header import Column, Header, find_header
from fluidq.formats.tables.numbers import NumberReader
from fluidq.formats.tables.units import Unit, parse_unit, words
from fluidq.formats.text import InputFile
from fluidq.network.checks import check_amounts
from fluidq.network.names import misspelled, name_key
from fluidq.support.arrays import Floats
from fluidq.support.messages import listed, quote

_EXAMPLES = {
    "time": "a time, such as 0.75, 45 min or 0:45:00",
    "spread": "a time, or a percentage of the service time",
    "rate": "a rate, such as 12 or 12 per hour",
    "cost": "a cost, such as 1.5 or $1.50 per hour",
    "share": "a share, such as 0.9 or 90%",
}
_RETIRED = re.compile("obsolete|inactive|deleted|cancell?ed|expired|superseded|disabled", re.I)


class Reading(NamedTuple):
    """What one heading was taken for."""

    key: str
    heading: str
    unit: str
    sheet: str


class Measured(float):
    """A number that was read with its unit, so that it can stand in any column's cell."""

    unit: Unit

    def __new__(cls, value: float, unit: Unit) -> "Measured":
        number = super().__new__(cls, value)
        number.unit = unit
        return number


class Columns:
    """The rows under a header. A column that is absent is empty."""

    def __init__(self, file: InputFile, header: Header, most_rows: int | None = None) -> None:
        self.file, self.header, self.grid = file, header, header.grid
        self.columns = dict(header.columns)
        self.rows = self.grid.body(header.row, most_rows)
        self._quantities: dict[str, tuple[Floats, list[Unit]]] = {}
        # The columns that `floor` reads, and the positions of all that it accounts for
        self.floor: dict[str, Column] = {}
        self.explained: set[int] = set()
        for rival in header.rivals:
            first = self.columns.get(rival.field.key)
            if (
                first
                and first.field == rival.field
                and rival.rank <= KEY
                and (first.rank, first.unit) == (rival.rank, rival.unit)
            ):
                raise header.error(f"the column {quote(rival.heading)} is repeated. Remove one.")

    @classmethod
    def named(
        cls, file: InputFile, required: tuple[str, ...], optional: tuple[str, ...] = ()
    ) -> "Columns":
        """The table of a file whose headings are fixed."""
        fields = tuple(map(Field, required + optional))
        headers = (find_header(table, fields, {}) for table in read_grids(file))
        header = max(headers, key=lambda header: len(header.columns))
        for key in required:
            if not header.columns:
                raise no_header(listed(required, most=12))
            if key not in header.columns:
                raise header.error(f"the column {quote(key)} is missing. Add it.")
        return cls(file, header)

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def add_empty_column(self, field: Field) -> None:
        """Make room, to the right of the others, for cells that come from elsewhere."""
        position = max(len(row.cells) for row in [self.header.row, *self.rows])
        self.columns[field.key] = Column(position, "", field, Unit(), 0)

    def aside(self, column: Column) -> "Columns":
        """The same rows with only this column, whose cells then bear on no other's reading."""
        view = copy.copy(self)
        view.columns, view._quantities = {column.field.key: column}, {}
        for cached in "_unit_columns", "_reader":
            vars(view).pop(cached, None)
        view._unit_columns = {
            k: p for k, p in view._unit_columns.items() if p == column.position + 1
        }
        self.explained.update(view._unit_columns.values())
        cells = [c.position for c in [*self.columns.values(), column] if c.field.kind != "name"]
        view._reader = self._reader_of(cells)
        return view

    def place(self, index: int) -> str:
        """Where a row is, for a message."""
        return self.grid.place(self.rows[index])

    def heading(self, key: str) -> str:
        """A column's heading, for a message."""
        return quote(self.columns[key].heading or key)

    def text(self, row: Row, key: str) -> str:
        """One cell as text."""
        return as_text(row.cell(self.columns[key].position)) if key in self else ""

    def texts(self, key: str, required: bool = False) -> list[str]:
        """A column of names."""
        texts = [""] * len(self.rows)
        if column := self.columns.get(key):
            texts = [row.text(column.position) for row in self.rows]
        if required and "" in texts:
            raise InputError(
                f"{self.place(texts.index(''))}: {key} is empty. Fill it in, or remove the row."
            )
        return texts

    def continued(self, key: str) -> list[str]:
        """A column of names, in which an empty cell continues the name above it."""
        names = self.texts(key)
        if names and not names[0]:
            self.texts(key, required=True)
        if "" in names:
            self.file.warn(
                f"{key} is empty on some rows, such as {self.place(names.index(''))}. "
                f"Each continues the {key} above it."
            )
        for index in range(1, len(names)):
            names[index] = names[index] or names[index - 1]
        return names

    def numbers(self, key: str, required: bool = False, positive: bool = False) -> Floats:
        """A column of numbers that are not negative, with NaN for an empty cell."""
        if key not in self:
            return np.full(len(self.rows), np.nan)
        values = self._read(key)[0].copy()
        for index in np.flatnonzero(np.isnan(values)).tolist() if required else ():
            raise InputError(f"{self.place(index)}: {key} is empty. Fill it in, or remove the row.")
        given = np.flatnonzero(np.isfinite(values) if key == "machines" else ~np.isnan(values))
        positive |= self.columns[key].field.positive
        for index in np.flatnonzero(values == 0)[:1].tolist() if key == "service_time" else ():
            raise InputError(
                f"{self.place(index)}: {key} is 0, and must be above 0. Remove the row of a step "
                "that takes no time."
            )
        check_amounts(values[given], lambda k: f"{self.place(given[k])}: {key}", positive)
        return values

    def units(self, key: str) -> list[Unit]:
        """The unit of each of a column's numbers, from its cell, its row or its heading."""
        return self._read(key)[1]

    def measured(self, row: Row, key: str) -> Measured:
        """One cell's number, with its unit."""
        if (beside := self._unit_columns.get(key)) and is_error(row.cell(beside)):
            raise InputError(self.grid.cell_error(row, beside, f"the unit of {key}"))
        try:
            return Measured(*self._quantity(row, key))
        except InputError as error:
            raise InputError(f"{self.grid.place(row)}: {key} {error}") from None

    def readings(self) -> list[Reading]:
        """What each heading was taken for, from left to right."""
        found = []
        for key, column in sorted(self.columns.items(), key=lambda item: item[1].position):
            units = [] if column.field.kind == "name" else self.units(key)
            stated = ", ".join(sorted({u.clock or str(u) for u in set(units)} - {""}))
            if column.heading:
                found.append(Reading(column.field.key, column.heading, stated, self.grid.sheet))
        return found

    def account_for_other_columns(self, fields: tuple[Field, ...]) -> None:
        """Say which columns go unread, and which of them might have been read."""
        unread = self.unread()
        for rival in self.header.rivals:
            read = next(
                (c for c in self.columns.values() if c.field.group == rival.field.group), None
            )
            if rival.position not in unread:
                continue
            if read and read.rank > KEY and _competes(rival.field, rival.rank, read.rank):
                del unread[rival.position]
                self.file.warn(
                    f"{quote(read.heading)} is read as {read.field.key}, and "
                    f"{quote(rival.heading)} is not read. To read it instead, give "
                    f"--column {rival.field.key}={quote(rival.heading)}."
                )
        for position, heading in unread.items():
            for row in [row for row in self.rows if is_error(row.cell(position))][:1]:
                self.file.warn(self.grid.cell_error(row, position, quote(heading)))
            if retired := [r for r in self.rows if _RETIRED.fullmatch(r.text(position))]:
                self.file.warn(
                    f"rows marked {quote(retired[0].cell(position))} are read too: "
                    f"{self.grid.place(*retired)}. Delete any that should not count."
                )
        if unread:
            sheet = f"sheet {quote(self.grid.sheet)}: " if self.grid.sheet else ""
            hints = [
                f" If {quote(heading)} holds {key}, give --column {key}={quote(heading)}."
                for heading in unread.values()
                if (key := self._resembled(heading, fields))
            ]
            names = listed(unread.values(), most=20)
            self.file.warn(f"{sheet}columns that are not read: {names}.{''.join(hints[:3])}")

    def unread(self) -> dict[int, str]:
        """The headings of the columns that hold something and are not read, by position."""
        used = {position for row in self.rows for position in row.filled}
        used -= {column.position for column in self.columns.values()}
        used -= {*self._unit_columns.values(), *self.explained}
        return {p: self.header.row.text(p) or f"number {p + 1}" for p in sorted(used)}

    def _resembled(self, heading: str, fields: tuple[Field, ...]) -> str | None:
        """The absent field that a heading names in part, as "Demand Q3" does."""
        parts = [word for word in words(heading) if word.isalpha()]
        for field in fields:
            if field.group not in self.header.groups and re.fullmatch(
                field.perhaps, "".join(parts)
            ):
                return field.key
        if key := misspelled(heading, (f.key for f in FLOOR_FIELDS if "_" in f.key)):
            return key if name_key(key) != name_key(heading) else None
        for part in (" ".join(parts[:2]), *parts[:1], *parts[-1:]):
            for match in matches(part, fields):
                if match.field.group not in self.header.groups and match.field.kind != "name":
                    return match.field.key
        return None

    @cached_property
    def _unit_columns(self) -> dict[str, int]:
        """Where a column such as "UoM" gives the units of another, by that other's key."""
        found: dict[str, int] = {}
        timed = [
            c
            for c in self.columns.values()
            if c.field.kind in ("time", "spread", "rate")
            and not c.field.key.startswith("alternate")
        ]
        taken = {column.position for column in self.columns.values()}
        for position in sorted(set(self.header.row.filled) - taken):
            heading = " ".join(words(self.header.row.text(position)))
            cells = {row.text(position) for row in self.rows} - {""}
            units = [
                unit
                for cell in cells
                if not cell[0].isdigit() or cell.startswith("1/")
                if (unit := parse_unit(words(cell))) and unit.time
            ]
            is_named = re.search(
                r"\b(units?|uom|u per m|um|un|period|per|basis|method|type)( of [\w ]+)?$", heading
            )
            fitting = [
                column
                for column in timed
                if is_named and units and all(_cell_unit(column.field, unit) for unit in units)
            ]
            beside = [c for c in fitting if c.position == position - 1]
            for column in beside:
                found[column.field.key] = position
            if not beside and not re.search("set ?up|queue|move|lead|wait", heading):
                for column in [c for c in fitting if all(map(c.field.fitted, units))][:1]:
                    if not column.unit.time:
                        found.setdefault(column.field.key, position)
        return found

    @cached_property
    def _reader(self) -> NumberReader:
        numeric = [c.position for c in self.columns.values() if c.field.kind != "name"]
        return self._reader_of(numeric)

    def _reader_of(self, positions: list[int]) -> NumberReader:
        cells = {row.cell(position) for row in self.rows for position in positions}
        return NumberReader(self.grid, cells)

    def _read(self, key: str) -> tuple[Floats, list[Unit]]:
        if key not in self._quantities:
            # A long table repeats its texts, and each is read once.
            position, beside = self.columns[key].position, self._unit_columns.get(key)
            known: dict[Cell, Measured] = {}
            read = []
            for row in self.rows:
                if beside or type(cell := row.cell(position)) is not str:
                    read.append(self.measured(row, key))
                    continue
                if cell not in known:
                    known[cell] = self.measured(row, key)
                read.append(known[cell])
            self._quantities[key] = np.array(read, float), [number.unit for number in read]
        return self._quantities[key]

    def _quantity(self, row: Row, key: str) -> tuple[float, Unit]:
        position, _, field, usual, _ = self.columns[key]
        cell = row.cell(position)
        if isinstance(cell, Measured) and cell.unit.time:  # a time may stand for a rate
            power = 1 if field.kind == "time" else -1
            return cell if cell.unit.power == power or not cell else 1 / cell, cell.unit._replace(
                power=power
            )
        if is_dash(cell) and not field.positive and field.kind not in ("ratio", "spread"):
            return 0.0, usual
        if is_missing(cell):
            return np.nan, usual
        if key == "machines" and is_unlimited(cell):
            return np.inf, usual
        if key in self._unit_columns:
            stated = as_text(row.cell(self._unit_columns[key]))
            if (unit := _cell_unit(field, parse_unit(words(stated)))) is None:
                raise InputError(f"has the unknown unit {quote(stated)}. Use one such as min or h.")
            if field.kind == "time" and unit.power < 0:
                rate = self._reader.read(cell)
                return rate and 1 / rate, unit._replace(power=1)
            usual = unit.within(usual)
        return _in_unit(self._reader, cell, field, usual)


def measure(reader: NumberReader, cell: Cell, field: Field, usual: Unit, subject: str) -> Measured:
    """The number in a cell outside any `Columns`. `usual` is the unit that its heading gives."""
    try:
        number = Measured(*_in_unit(reader, cell, field, field.fitted(usual) or Unit()))
    except InputError as error:
        raise InputError(f"{subject} {error}") from None
    check_amounts(np.array([number]), lambda _: subject)
    return number


def _in_unit(reader: NumberReader, cell: Cell, field: Field, usual: Unit) -> tuple[float, Unit]:
    value, unit = reader.quantity(cell, usual, large=field.kind in ("count", "rate", "cost"))
    if (unit := field.fitted(unit)) is None:
        raise InputError(
            f"is {quote(as_text(cell))}, and must be {_EXAMPLES.get(field.kind, 'a number')}."
        )
    if field.kind == "share":  # whether the sign stood in the cell decides how it is read
        return value, unit
    return value, unit.within(usual)


def missing_column(table: Columns, key: str, headings: Iterable[str]) -> InputError:
    """The complaint about a column that is needed, given the headings that went unread."""
    hint = "Add it."
    headings = list(headings)
    bare = Counter(re.sub(r"(?i)(op\w*|step)?\W*\d+", "", heading) for heading in {*headings})
    if any(count > 1 and matches(heading, (SERVER,)) for heading, count in bare.items()):
        hint = (
            "The steps seem to stand side by side. Give each step a row of its own. If they are "
            'alternatives, head them "Machine", "Alt machine 1" and so on.'
        )
    elif headings:
        hint = (
            f'Add it, or say which of {listed(headings, most=12)} it is: --column {key}="HEADING".'
        )
    if key == "server" and len(headings) > 1:
        hint += ' If each server has a column, put "Skills" in the name of the sheet or the file.'
    return table.header.error(f"the column {quote(key)} is missing. {hint}")


def no_header(wanted: str) -> InputError:
    """The complaint about a file in which no header was found."""
    return InputError(
        f"there is no header in the first {HEAD_ROWS} rows. One row must name the columns {wanted}."
    )


def refuse_slips(header: Header, fields: tuple[Field, ...]) -> None:
    """Refuse a heading that is an absent field's key, but misspelled or with an unknown unit."""
    absent = [field.key for field in fields if field.group not in header.groups]
    for heading in (cell for cell in header.row.cells if isinstance(cell, str)):
        if matches(heading, fields) or heading in (c.heading for c in header.columns.values()):
            continue
        name, *unit = re.split(r"\s*[(\[]", heading, maxsplit=1)
        key = misspelled(
            name,
            [key for key in absent if ("_" in key and "alternate" not in key) or key == "machines"],
        )
        if key and unit and matches(name, fields):
            raise header.error(
                f"the unit of {quote(heading)} is unknown, or is not one that {key} can have. "
                "Write a time's as in (min), and a rate's as in (per hour)."
            )
        if key:
            raise header.error(
                f"unknown column {quote(heading)}. Did you mean {quote(key)}? Rename or remove it."
            )


def _cell_unit(field: Field, unit: Unit | None) -> Unit | None:
    """A unit from a column of units. There, one step's run time may be in pieces an hour."""
    is_speed = unit and unit.power < 0 and unit.item and field.key == "service_time"
    return unit if is_speed else field.fitted(unit)


def _competes(field: Field, rank: int, winner: int) -> bool:
    """A description beside a name or a number is no second candidate for it."""
    if field.key == "server":
        return rank <= max(winner, 1)
    if field.key == "operation_number":
        return rank < len(field.headings) - 1
    return field.key != "step" and (field.key != "product" or rank == winner)
