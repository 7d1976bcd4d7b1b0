"""The other sheets of a workbook, which give numbers for the routes' servers or products."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables import fields
from fluidq.formats.tables.cells import as_text
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.grid import Grid, only_sheet
from fluidq.formats.tables.header import Header, find_header
from fluidq.formats.tables.layout import tidy_rows
from fluidq.network.names import name_key
from fluidq.support.messages import listed, nearest, quote

# Each kind of sheet: the column of names that joins it to the routes, and then its numbers
SHEETS = (
    (
        fields.also(fields.SERVER, "name"),
        fields.also(
            fields.MACHINES,
            "count|qty|quantity|number|howmany|units|staff|headcount|(qty|units|no)?available",
        ),
        fields.UNCERTAINTY_BUDGET,
    ),
    (
        fields.PRODUCT,
        fields.also(fields.ARRIVALS[0], "<rate>|rate(<rate>|<volume>)?"),
        fields.ARRIVALS[1],
        fields.HOLDING_COST,
    ),
)


class Sheet(NamedTuple):
    """A sheet of one of the kinds, with a row for each name."""

    table: Columns
    fields: tuple[Field, ...]

    @property
    def key(self) -> str:
        """What its names are of."""
        return self.fields[0].key

    def rows_for(self, names: list[str], quiet: bool = False) -> list[int]:
        """The row for each name, or -1. Names that only one side has are mentioned."""
        table, key = self.table, self.key
        own = table.texts(key, required=True)
        rows: dict[str, int] = {}
        for index, name in enumerate(own):
            if rows.setdefault(name_key(name), index) != index:
                raise InputError(
                    f"{table.place(index)}: the {key} {quote(name)} is repeated. Give it one row."
                )
        found = [rows.get(name_key(name), -1) for name in names]
        absent = [*dict.fromkeys(name for name, row in zip(names, found, strict=True) if row < 0)]
        spare = [own[index] for index in sorted(set(rows.values()) - set(found))]
        sheet = f"sheet {quote(table.grid.sheet)}"
        if absent and not quiet:
            near = nearest(absent[0], spare)
            hint = f" Is {quote(near)} meant for {quote(absent[0])}?" if near else ""
            table.file.warn(f"{sheet} has no row for the {key} {listed(absent)}.{hint}")
        if spare and not quiet:
            table.file.warn(f"{sheet}: no step has the {key} {listed(spare)}.")
        return found


def other_sheets(routes: Columns, tables: list[Grid], chosen: Mapping[str, str]) -> list[Sheet]:
    """The sheets that add to the routes."""
    others = list(tables)
    sheets = []
    for kind in SHEETS:
        headers = [find_header(table, kind, chosen) for table in others]
        headers = [header for header in headers if _adds_to(routes, header, kind)]
        for hidden in (header.grid for header in headers if header.grid.hidden):
            routes.file.warn(f"the sheet {quote(hidden.sheet)} is hidden, so it is not read.")
        if visible := {header.grid: header for header in headers if not header.grid.hidden}:
            others.remove(table := only_sheet(list(visible), f"a row for each {kind[0].key}"))
            sheets.append(Sheet(Columns(routes.file, visible[table]), kind))
            tidy_rows(sheets[-1].table)
    return sheets


def _adds_to(routes: Columns, header: Header, kind: tuple[Field, ...]) -> bool:
    """A list that repeats its names is of no use beside routes that already say what it does."""
    key = kind[0].key
    if key not in header.columns or (key == "product" and key not in routes):
        return False
    if len(header.columns) < 2:
        headings = [name_key(as_text(cell)) for cell in header.row.cells]
        return any(re.fullmatch(field.perhaps, heading) for field in kind for heading in headings)
    rows = header.grid.rows(after=header.row.number)
    names = [row.cell(header.columns[key].position) for row in rows]
    return bool(header.groups - routes.header.groups) or len(set(names)) == len(names)
