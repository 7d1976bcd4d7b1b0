"""The other sheets of a workbook, which give numbers for the routes' servers or products."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import (
    ARRIVAL_RATE,
    FLOOR_FIELDS,
    HOLDING_COST,
    INTERARRIVAL_TIME,
    MACHINES,
    PRODUCT,
    SERVER,
    UNCERTAINTY_BUDGET,
    Field,
    also,
)
from fluidq.formats.tables.grid import Grid, only_sheet
from fluidq.formats.tables.header import Header, find_header
from fluidq.formats.tables.layout import tidy_rows
from fluidq.network.floor import ServerDetails
from fluidq.network.names import name_key
from fluidq.support.messages import listed, nearest, quote

# The fields of each kind of sheet. The first holds the names that join it to the routes.
_SERVER_SHEET = (
    also(SERVER, "name"),
    also(
        MACHINES, "count|qty|quantity|number|howmany|units|staff|headcount|(qty|units|no)?available"
    ),
    UNCERTAINTY_BUDGET,
)
_PRODUCT_SHEET = (
    PRODUCT,
    also(ARRIVAL_RATE, "<rate>|rate(<rate>|<volume>)?"),
    INTERARRIVAL_TIME,
    HOLDING_COST,
)
_FLOOR_KEYS = {
    "server": {*ServerDetails.model_fields, "setup_time", "batch_size", "min_batch_size"},
    "product": {
        "priority",
        "priority_rank",
        "lead_time",
        "tardiness_cost",
        "abandonment_cost",
        "patience",
        "patience_scv",
        "patience_distribution",
    },
}


class ListSheet(NamedTuple):
    """A sheet with a row for each server, or for each product."""

    table: Columns
    fields: tuple[Field, ...]

    @property
    def key(self) -> str:
        """What its names are of."""
        return self.fields[0].key

    def rows_for(self, names: list[str]) -> list[int]:
        """The row for each name, or -1."""
        rows: dict[str, int] = {}
        for index, name in enumerate(self.table.texts(self.key, required=True)):
            if rows.setdefault(name_key(name), index) != index:
                hint = "is repeated. Give it one row."
                raise self.table.error(index, f"the {self.key} {quote(name)} {hint}")
        return [rows.get(name_key(name), -1) for name in names]

    def mention_unmatched(self, names: list[str]) -> None:
        """Warn of the names that only the routes have, and of those that only this sheet has."""
        rows, table = dict(zip(names, self.rows_for(names), strict=True)), self.table
        absent = [name for name, row in rows.items() if row < 0]
        used = set(rows.values())
        spare = [name for row, name in enumerate(table.texts(self.key)) if row not in used]
        if absent:
            near = nearest(absent[0], spare)
            hint = f" Is {quote(near)} meant for {quote(absent[0])}?" if near else ""
            sheet = quote(table.grid.sheet)
            table.file.warn(f"sheet {sheet} has no row for the {self.key} {listed(absent)}.{hint}")
        if spare:
            table.grid.warn(f"no step has the {self.key} {listed(spare)}.")


def list_sheets(routes: Columns, grids: list[Grid], chosen: Mapping[str, str]) -> list[ListSheet]:
    """The sheet of servers and the sheet of products, if they add to the routes."""
    sheets = []
    for fields in _SERVER_SHEET, _PRODUCT_SHEET:
        headers = {}
        for grid in grids:
            if not _adds_to(routes, header := find_header(grid, fields, chosen), fields):
                continue
            if grid.hidden:
                routes.file.warn(f"the sheet {quote(grid.sheet)} is hidden, so it is not read.")
            else:
                headers[grid] = header
        if headers:
            found = only_sheet(list(headers), f"a row for each {fields[0].key}")
            grids = [grid for grid in grids if grid is not found]
            tidy_rows(table := Columns(headers[found]))
            sheets.append(ListSheet(table, fields))
    return sheets


def floor_sheet(routes: Columns, grid: Grid, chosen: Mapping[str, str]) -> ListSheet | None:
    """A list of servers or products that holds nothing but their floor, such as failures."""
    for names in _SERVER_SHEET[0], PRODUCT:
        key = names.key
        header = find_header(grid, (names, *floor_fields_of(key)), chosen)
        if key not in routes or key not in header.columns or len(header.columns) < 2:
            continue
        with suppress(InputError):  # It is then among the sheets that are not read.
            sheet = ListSheet(Columns(header), (names,))
            sheet.table.columns = {key: header.columns[key]}
            tidy_rows(sheet.table)
            sheet.rows_for([])  # refuses a log, which repeats its names
            return sheet
    return None


def floor_fields_of(key: str) -> tuple[Field, ...]:
    """The fields of a shop floor that a list of servers or of products may hold."""
    return tuple(field for field in FLOOR_FIELDS if field.key in _FLOOR_KEYS[key])


def _adds_to(routes: Columns, header: Header, fields: tuple[Field, ...]) -> bool:
    """A list that repeats its names is of no use beside routes that already say what it does."""
    key = fields[0].key
    if key not in header.columns or (key == "product" and key not in routes):
        return False
    if len(header.columns) < 2:
        headings = [name_key(text) for text in header.row.texts]
        return any(re.fullmatch(field.perhaps, text) for field in fields for text in headings)
    rows = header.grid.rows(after=header.row.number)
    names = [row.cell(header.columns[key].position) for row in rows]
    return bool(header.groups - routes.header.groups) or len(set(names)) == len(names)
