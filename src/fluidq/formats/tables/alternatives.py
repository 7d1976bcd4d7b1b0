"""The servers that one row offers: those listed in its cell, and those in columns of alternates."""

import re
from collections.abc import Collection
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables import fields
from fluidq.formats.tables.cells import Cell, MultilineText, Row, as_text, is_missing
from fluidq.formats.tables.columns import Columns, measure
from fluidq.formats.tables.header import Column, Header
from fluidq.formats.tables.numbers import NumberReader, number_values
from fluidq.formats.tables.units import Unit
from fluidq.network.model import SERVER_NUMBERS
from fluidq.network.names import name_key
from fluidq.support.messages import listed, located, quote

ALTERNATE = re.compile(
    r"(?<![a-z])(alt(ernate|ernative)?s?|backup|overflow|substitute|fallback|second(ary)?|2nd|3rd)"
    r"(?![a-z])\.?|(?<![a-z])alt(ernate|ernative)?(?=(?-i:[A-Z]))",
    re.I,
)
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
# Names seldom hold these, so they need no evidence from the rest of the table.
_PLAIN_SEPARATORS = ("|", ";", " or ", " / ")
_ALTERNATE_FIELDS = {
    "server": fields.ALTERNATE_SERVER,
    "servers": fields.ALTERNATE_SERVER,
    "service_time": fields.ALTERNATE_TIME,
    "service_rate": fields.ALTERNATE_RATE,
}


class Choice(NamedTuple):
    """A server that can do a step, with a copy of the step's row that holds its own numbers."""

    server: str
    row: Row
    place: str  # where the server is named


def time_column(table: Columns) -> Column | None:
    """The column that says how long a step takes."""
    return table.columns.get("service_time") or table.columns.get("service_rate")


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
        for _, field, unit in fields.matches(name, (fields.SERVER, *fields.SERVICE))[:count][:1]:
            key = field.key
            if key in columns:
                field = _ALTERNATE_FIELDS[key]
                key = f"{field.key} {position}"
            columns[key] = Column(position, heading, field, unit, 0)
    return header._replace(columns=columns) if "server" in columns else header


def add_alternate_columns(table: Columns) -> None:
    """Take up headings such as "Alt work center 2" and "Alt run time", however many there are."""
    main = table.columns.get("server")
    names = {name_key(table.text(row, "server")) for row in table.rows}
    for position, heading in table.unread().items():
        rest, count = ALTERNATE.subn(" ", heading.replace("_", " "))
        rest = re.sub(r"(?<!per )(?<![/\d])\d(?!\d)|\( *\)", "", rest).strip(" -:#")
        cells = {row.text(position) for row in table.rows} - {""}
        found = [
            m for m in fields.matches(rest, fields.ROUTE_FIELDS) if m.field.key in _ALTERNATE_FIELDS
        ]
        if not count or (main and position == main.position):
            continue
        if found and (found[0].field.key != "servers" or not all(map(number_values, cells))):
            field, unit = _ALTERNATE_FIELDS[found[0].field.key], found[0].unit
        elif not rest and any(name_key(part) in names for c in cells for part in _split(c)[0]):
            field, unit = fields.ALTERNATE_SERVER, Unit()  # or else it marks or numbers a routing
        else:
            continue
        table.columns[f"{field.key} {position}"] = Column(position, heading, field, unit, 0)
    if not _alternate_columns(table, "alternate_server"):
        for key in [key for key in table.columns if key.startswith("alternate_")]:
            del table.columns[key]


def choices_of(
    table: Columns, cells: list[str], listed_servers: Collection[str]
) -> list[list[Choice]]:
    """Each row's servers, given the cell that names them. An empty cell names none."""
    reader = _ListReader(table, cells, listed_servers)
    choices = [reader.choices(row, cell) for row, cell in zip(table.rows, cells, strict=True)]
    reader.warn()
    return choices


class _ListReader:
    """Tells a list of servers from one name, and keeps the cells that the user should look at."""

    def __init__(self, table: Columns, cells: list[str], listed_servers: Collection[str]) -> None:
        self.table, self.time = table, time_column(table)
        self.listed = set(map(name_key, listed_servers))
        self.known = self.listed | set(map(name_key, cells))
        self.column = table.columns.get("server")
        self.is_plural = bool(self.column and self.column.field.key == "servers")
        # Under its own key, a cell with one time is one name, whatever it holds.
        self.is_singular = (
            bool(self.column and self.column.rank <= fields.KEY) and not self.is_plural
        )
        self.alternates = _paired_alternates(table)
        times = (row.cell(t.position) for _, t in self.alternates if t for row in table.rows)
        self.numbers = NumberReader(table.grid, times)
        self.split: dict[str, tuple[Row, list[str]]] = {}
        self.whole: dict[str, Row] = {}
        wrapped = {cell for cell in cells if isinstance(cell, MultilineText)}
        self.single = {cell for cell in set(cells) - wrapped if cell and not _split(cell)[1]}

    def choices(self, row: Row, cell: str) -> list[Choice]:
        place = self.table.grid.place(row)
        if cell in self.single and not self.alternates:
            return [Choice(str(cell), row, place)]
        with located(place):
            own = self._own(row, cell) if cell else []
            for server, time in self.alternates:
                own += self._alternates(own[0][1] if own else row, row, server, time)
        blank = {column.position: "" for pair in self.alternates for column in pair if column}
        return [Choice(str(name), copy.with_cells(blank), place) for name, copy in own]

    def warn(self) -> None:
        table = self.table
        heading = quote(self.column.heading) if self.column else ""
        for cell, (row, parts) in list(self.split.items())[:1]:
            others = list(self.split)[1:]
            table.file.warn(
                f"{table.grid.place(row)}: {quote(cell)} is read as the alternative servers "
                f"{listed(parts)}. {f'So are those in {listed(others)}. ' * bool(others)}"
                'If it is one name, end it with ";", or give it a row on a sheet of machines.'
            )
        for cell, row in list(self.whole.items())[:1]:
            others = list(self.whole)[1:]
            table.file.warn(
                f"{table.grid.place(row)}: {quote(cell)} is read as one server. "
                f"{f'So is each of {listed(others)}. ' * bool(others)}If it lists alternatives, "
                f'give a time for each, or head the column "servers", or give '
                f"--column servers={heading}."
            )

    def _own(self, row: Row, cell: str) -> list[tuple[str, Row]]:
        time = row.cell(self.time.position) if self.time else ""
        names, times = self._names_and_times(row, cell, time, self.is_plural, self.is_singular)
        if len(names) == 1:
            return [(names[0], row)]
        changes: list[dict[int, Cell]] = [
            {self.time.position: t} if self.time else {} for t in times
        ]
        for key in ("machines", "uncertainty_budget", "service_time_deviation"):
            if column := self.table.columns.get(key):
                value = row.cell(column.position)
                each = _numbers_in(value, _split(cell)[1])
                if key == "machines" and len(each) == 1 and number_values(value).get(".", 1) != 1:
                    example = " or ".join("1" * len(names))
                    raise InputError(
                        f"machines is {as_text(value)} for {listed(names)}, which could be each "
                        f'or all together. Give a number for each, as in "{example}".'
                    )
                for change, number in zip(changes, _one_each(each, names, key), strict=True):
                    change[column.position] = number
        return [(name, row.with_cells(change)) for name, change in zip(names, changes, strict=True)]

    def _alternates(
        self, first: Row, row: Row, server: Column, time: Column | None
    ) -> list[tuple[str, Row]]:
        """An alternate with no time takes as long as the first server."""
        cell, given = row.text(server.position), row.cell(time.position) if time else ""
        if is_missing(cell) or cell.lower() == "no":
            if time and not is_missing(given) and number_values(given).get(".") != 0:
                raise InputError(
                    f"{quote(time.heading)} is filled in, but {quote(server.heading)} is empty. "
                    "Name the server, or remove its time."
                )
            return []
        first = for_another_server(self.table, first)
        found = []
        for name, own in zip(*self._names_and_times(row, cell, given, plural=True), strict=True):
            if time and self.time and not is_missing(own):
                if time.unit.time or time.field.kind != self.time.field.kind:
                    own = measure(self.numbers, own, time.field, time.unit, quote(time.heading))
                found.append((name, first.with_cells({self.time.position: own})))
            else:
                found.append((name, first))
        return found

    def _names_and_times(
        self, row: Row, cell: str, time: Cell, plural: bool, singular: bool = False
    ) -> tuple[list[str], list[Cell]]:
        names, separator = _split(cell)
        if not separator or name_key(cell) in self.listed:
            return [cell], [time]
        times = _numbers_in(time, separator)
        # "Lathe 1/Lathe 2" is a list, and so is "saw/mill" where both are servers on other rows.
        stems = {re.sub(r"\d+|\b[A-Z]$", "", name) for name in names}
        is_likely = (
            separator in _PLAIN_SEPARATORS
            or (len(stems) == 1 and stems != {""})
            or all(name_key(name) in self.known for name in names)
        )
        if len(times) == 1 and (singular or not (plural or is_likely)):
            if is_likely or not (singular or separator in ("\n", " OR ")):
                self.whole.setdefault(cell, row)
            return [cell], [time]
        is_clear = separator in ("|", " or ") or (separator in ";," and (plural or len(times) > 1))
        has_numbers = any(re.search(r"[(:=] ?\d", name) for name in names)  # perhaps their times
        if len(names) > 1 and (has_numbers or not is_clear):
            self.split.setdefault(cell, (row, names))
        if (
            separator == ","
            and "," in as_text(time)
            and self.table.grid.separator != ";"
            and len(times) == 1
        ):
            raise InputError(
                f"{quote(time)} could be one time, or a time for each of {listed(names)}. "
                'Use a decimal point, or put " or " between the times.'
            )
        return names, _one_each(times, names, "the time")


def _split(cell: str) -> tuple[list[str], str]:
    """The names in a cell if it is a list, and what separates them."""
    text = cell.typed if isinstance(cell, MultilineText) else cell
    for separator, pattern in _SEPARATORS.items():
        if separator not in text and separator not in cell:
            continue
        parts = re.split(pattern, text if separator == "\n" else cell)
        if len(parts) > 1 and (names := [" ".join(part.split()) for part in parts if part.strip()]):
            # "Lathe 1 or 2"
            if stem := re.fullmatch(r"(.*[^\W\d]\W*?)\d+|(.+ )[A-Z]", names[0]):
                last = r"\d+" if stem[1] else "[A-Z]"
                if all(re.fullmatch(last, name) for name in names[1:]):
                    names[1:] = [(stem[1] or stem[2]) + name for name in names[1:]]
            return names, separator
    return [cell], ""


def _numbers_in(cell: Cell, separator: str) -> list[Cell]:
    """The numbers in a cell such as "6 or 8 min". Only beside "A/B" is 1/2 two of them."""
    if not isinstance(cell, str) or (number_values(cell) and not isinstance(cell, MultilineText)):
        return [cell]
    text = cell.typed if isinstance(cell, MultilineText) else cell
    slash = [r"/(?= ?[\d.])"] * ("/" in separator)
    for pattern in (r"\|", ";", r"(?i),? or |, (?=.* or )", " / ", "\n", ", ", *slash, ","):
        parts = [part.strip() for part in re.split(pattern, text)]
        if pattern == "," and not all(map(number_values, parts)):  # "1,5 h"
            continue
        if len(parts) > 1 and all(re.match(r"[.,]?\d", part) for part in parts):
            unit = parts[-1].lstrip("0123456789.,") if all(map(number_values, parts[:-1])) else ""
            return [*(part + unit for part in parts[:-1]), parts[-1]]
    return [cell]


def _one_each(numbers: list[Cell], names: list[str], subject: str) -> list[Cell]:
    if len(numbers) not in (1, len(names)):
        raise InputError(
            f"{subject} has {len(numbers)} values, for the servers {listed(names)}. "
            "Give one for each, or one for all."
        )
    return numbers * (len(names) // len(numbers))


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
