"""The servers that one row offers: those listed in its cell, and those in columns of alternates."""

import re
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.cell_lists import one_each, split_names, split_numbers
from fluidq.formats.tables.cells import Cell, Row, as_text, is_missing
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import (
    ALTERNATE_RATE,
    ALTERNATE_SERVER,
    ALTERNATE_TIME,
    KEY,
    ROUTE_FIELDS,
    SERVER,
    SERVICE_RATE,
    SERVICE_TIME,
    matches,
)
from fluidq.formats.tables.header import Column, Header
from fluidq.formats.tables.numbers import NumberReader, is_number, point_value
from fluidq.formats.tables.units import Unit
from fluidq.network.names import NameIndex, spellings
from fluidq.network.schema import SERVER_NUMBERS
from fluidq.support.messages import listed, located, quote

ALTERNATE = re.compile(
    r"(?<![a-z])(alt(ernate|ernative)?s?|backup|overflow|substitute|fallback|second(ary)?|2nd|3rd)"
    r"(?![a-z])\.?|(?<![a-z])alt(ernate|ernative)?(?=(?-i:[A-Z]))",
    re.I,
)
# Names seldom hold these, so they need no evidence from the rest of the table.
_PLAIN_SEPARATORS = ("|", ";", " or ", " / ")
_ALTERNATE_FIELDS = {
    "server": ALTERNATE_SERVER,
    "servers": ALTERNATE_SERVER,
    "service_time": ALTERNATE_TIME,
    "service_rate": ALTERNATE_RATE,
}


class Activity(NamedTuple):
    """A server that can do a step, with a copy of the step's row that holds its numbers."""

    server: str
    row: Row
    place: str  # where the server is named


def for_another_server(table: Columns, row: Row) -> Row:
    """A step's row, without the numbers that are its first server's."""
    return row.with_cells({c.position: "" for k, c in table.columns.items() if k in SERVER_NUMBERS})


def with_numbered_servers(header: Header) -> Header:
    """Beside a step, "Machine 1, Time 1, Machine 2, Time 2" are its server and its alternates."""
    if "server" in header.groups or not header.groups & {"step", "operation_number"}:
        return header
    columns = dict(header.columns)
    for position in sorted(set(header.row.filled) - {c.position for c in columns.values()}):
        heading = header.row.text(position)
        name, count = re.subn(r"(?i)((option|choice)\W*)?(?<![/\d])\d(?!\d)", "", heading)
        if count and (found := matches(name, (SERVER, SERVICE_TIME, SERVICE_RATE))):
            _, field, unit = found[0]
            key = field.key
            if key in columns:
                field = _ALTERNATE_FIELDS[key]
                key = f"{field.key} {position}"
            columns[key] = Column(position, heading, field, unit)
    return header._replace(columns=columns) if "server" in columns else header


def add_alternate_columns(table: Columns) -> None:
    """Take up headings such as "Alt work center 2" and "Alt run time", however many there are."""
    servers = spellings(table.texts("server"))
    for position, heading in table.unread().items():
        rest, count = ALTERNATE.subn(" ", heading.replace("_", " "))
        if not count:
            continue
        rest = re.sub(r"(?<!per )(?<![/\d])\d(?!\d)|\( *\)", "", rest).strip(" -:#")
        cells = {row.text(position) for row in table.rows} - {""}
        found = [m for m in matches(rest, ROUTE_FIELDS) if m.field.key in _ALTERNATE_FIELDS]
        if found and (found[0].field.key != "servers" or not all(map(is_number, cells))):
            field, unit = _ALTERNATE_FIELDS[found[0].field.key], found[0].unit
        elif not rest and any(name in servers for cell in cells for name in split_names(cell)[0]):
            field, unit = ALTERNATE_SERVER, Unit()
        else:  # "Alt" alone may also mark or number a routing.
            continue
        table.columns[f"{field.key} {position}"] = Column(position, heading, field, unit)
    if not _alternate_columns(table, "alternate_server"):
        for key in [key for key in table.columns if key.startswith("alternate_")]:
            del table.columns[key]


def activities_of(
    table: Columns, cells: list[str], listed_servers: NameIndex[str]
) -> list[list[Activity]]:
    """Each row's servers, given the cell that names them. An empty cell names none."""
    reader = _ServerReader(table, cells, listed_servers)
    activities = list(map(reader.activities, table.rows, cells))
    reader.mention_doubtful_cells()
    return activities


class _ServerReader:
    """Tells a list of servers from one name, and keeps the cells that the user should look at."""

    def __init__(self, table: Columns, cells: list[str], listed_servers: NameIndex[str]) -> None:
        self.table = table
        self.time = table.time_column
        self.listed_servers = listed_servers
        self.whole_cells = spellings(cells)
        self.alternates = _paired_alternates(table)
        times = (row.cell(t.position) for _, t in self.alternates if t for row in table.rows)
        self.numbers = NumberReader(table.grid, times)
        # The first row of each doubtful cell, by how it was read
        self.read_as_list: dict[str, Row] = {}
        self.read_as_name: dict[str, Row] = {}

    def activities(self, row: Row, cell: str) -> list[Activity]:
        place = self.table.grid.place(row)
        with located(place):
            found = self._main_servers(row, cell) if cell else []
            for server, time in self.alternates:
                found += self._alternates(found[0][1] if found else row, row, server, time)
        blank = {column.position: "" for pair in self.alternates for column in pair if column}
        return [Activity(str(name), copy.with_cells(blank), place) for name, copy in found]

    def mention_doubtful_cells(self) -> None:
        if self.read_as_list:
            cell, *others = self.read_as_list
            more = f"So are those in {listed(others)}. " if others else ""
            self.table.grid.warn(
                f"{quote(cell)} is read as the alternative servers {listed(split_names(cell)[0])}. "
                f'{more}If it is one name, end it with ";", or give it a row on a sheet of '
                "machines.",
                self.read_as_list[cell],
            )
        if self.read_as_name:
            cell, *others = self.read_as_name
            more = f"So is each of {listed(others)}. " if others else ""
            self.table.grid.warn(
                f"{quote(cell)} is read as one server. {more}If it lists alternatives, give a time "
                'for each, or head the column "servers", or give '
                f"--column servers={self.table.heading('server')}.",
                self.read_as_name[cell],
            )

    def _main_servers(self, row: Row, cell: str) -> list[tuple[str, Row]]:
        time = row.cell(self.time.position) if self.time else ""
        names, times = self._names_and_times(row, cell, time, self.table.columns["server"])
        if len(names) == 1:
            return [(names[0], row)]
        by_position = {self.time.position: times} if self.time else {}
        for key in ("machines", "uncertainty_budget", "service_time_deviation"):
            if column := self.table.columns.get(key):
                value = row.cell(column.position)
                numbers = split_numbers(value, split_names(cell)[1])
                if key == "machines" and len(numbers) == 1 and point_value(value) not in (None, 1):
                    example = " or ".join("1" * len(names))
                    raise InputError(
                        f"machines is {as_text(value)} for {listed(names)}, which could be each "
                        f'or all together. Give a number for each, as in "{example}".'
                    )
                by_position[column.position] = one_each(numbers, names, key)
        return [
            (name, row.with_cells({position: cells[k] for position, cells in by_position.items()}))
            for k, name in enumerate(names)
        ]

    def _alternates(
        self, first: Row, row: Row, server: Column, time: Column | None
    ) -> list[tuple[str, Row]]:
        """An alternate with no time takes as long as the `first` server."""
        cell, given = row.text(server.position), row.cell(time.position) if time else ""
        if is_missing(cell) or cell.lower() == "no":
            if time and not is_missing(given) and point_value(given) != 0:
                raise InputError(
                    f"{quote(time.heading)} is filled in, but {quote(server.heading)} is empty. "
                    "Name the server, or remove its time."
                )
            return []
        first = for_another_server(self.table, first)
        found = []
        for name, value in zip(*self._names_and_times(row, cell, given, server), strict=True):
            if time and self.time and not is_missing(value):
                if time.unit.time or time.field.kind != self.time.field.kind:
                    value = self.numbers.measure(value, time.field, time.unit, quote(time.heading))
                found.append((name, first.with_cells({self.time.position: value})))
            else:
                found.append((name, first))
        return found

    def _names_and_times(
        self, row: Row, cell: str, time: Cell, column: Column
    ) -> tuple[list[str], list[Cell]]:
        names, separator = split_names(cell)
        if not separator or cell in self.listed_servers:
            return [cell], [time]
        times = split_numbers(time, separator)
        is_plural = column.field.key != "server"
        if len(times) == 1 and not is_plural:
            # Under the key "server", a cell with one time is one name, whatever it holds.
            is_keyed, is_likely = column.rank <= KEY, self._is_likely_a_list(names, separator)
            if is_keyed or not is_likely:
                if is_likely or not (is_keyed or separator in ("\n", " OR ")):
                    self.read_as_name.setdefault(cell, row)
                return [cell], [time]
        is_clear = separator in ("|", " or ") or (separator in ";," and (is_plural or times[1:]))
        has_numbers = any(re.search(r"[(:=] ?\d", name) for name in names)  # perhaps their times
        if len(names) > 1 and (has_numbers or not is_clear):
            self.read_as_list.setdefault(cell, row)
        has_commas = separator == "," and "," in as_text(time)
        if has_commas and len(times) == 1 and self.table.grid.separator != ";":
            raise InputError(
                f"{quote(time)} could be one time, or a time for each of {listed(names)}. "
                'Use a decimal point, or put " or " between the times.'
            )
        return names, one_each(times, names, "the time")

    def _is_likely_a_list(self, names: list[str], separator: str) -> bool:
        """So is "Lathe 1/Lathe 2", and "saw/mill" where both are servers on other rows."""
        stems = {re.sub(r"\d+|\b[A-Z]$", "", name) for name in names}
        return (
            separator in _PLAIN_SEPARATORS
            or (len(stems) == 1 and stems != {""})
            or all(name in self.whole_cells or name in self.listed_servers for name in names)
        )


def _alternate_columns(table: Columns, *keys: str) -> list[Column]:
    return sorted(column for column in table.columns.values() if column.field.key in keys)


def _paired_alternates(table: Columns) -> list[tuple[Column, Column | None]]:
    """Each column of alternates with that of its times: in the same order, or else the next one."""
    servers = _alternate_columns(table, "alternate_server")
    times = _alternate_columns(table, "alternate_time", "alternate_rate")
    if len(times) == len(servers):
        return list(zip(servers, times, strict=True))
    pairs: dict[Column, Column | None] = dict.fromkeys(servers)
    for time in times:
        before = [server for server in servers if server.position < time.position]
        if not before or pairs[before[-1]]:
            raise table.header.error(
                f"it is unclear which servers {quote(time.heading)} is for. "
                "Put one column of times right after each column of alternates."
            )
        pairs[before[-1]] = time
    return list(pairs.items())
