"""A table from a file, from a sheet of a workbook, or from rows that a program holds."""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.grid import Grid, only_sheet, read_grids
from fluidq.formats.tables.header import find_header
from fluidq.formats.tables.route_sheet import require_chosen
from fluidq.formats.text import InputFile, InputFolder, tables_in
from fluidq.formats.writing import FilePath
from fluidq.support.messages import listed, located, quote

if TYPE_CHECKING:
    from pandas import DataFrame

TableSource: TypeAlias = "FilePath | DataFrame | Iterable[Mapping[str, object]]"


class _Argument(InputFile):
    """What a message names in place of a file."""

    def __init__(self, name: str) -> None:
        self.path, self.suffix, self.content = Path(name), "", b""


class _Records(Grid):
    """Rows that a program holds. They count from 1, since their headings are on no row."""

    def place(self, *rows: Row) -> str:
        if rows[0].number == 1:
            return "the headings"
        return super().place(*(row._replace(number=row.number - 1) for row in rows))


def grids_of(source: TableSource, name: str, most_bytes: int | None = None) -> list[Grid]:
    """The ways to read a source as a table. `name` is the argument that gave it."""
    if isinstance(source, str | os.PathLike):
        with located(source):
            file = InputFolder(source) if tables_in(source) else InputFile(source, most_bytes)
            return read_grids(file)
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        return [grid_of_columns(name, _frame_columns(source))]
    items = list(source) if isinstance(source, Iterable) else [source]
    rows = [item for item in items if isinstance(item, Mapping)]
    if len(rows) < len(items):
        raise InputError(f"{name} must be a file's path, a data frame or a list of dictionaries.")
    headings = dict.fromkeys(heading for row in rows for heading in row)
    return [grid_of_columns(name, [(key, [row.get(key) for row in rows]) for key in headings])]


def grid_of_columns(name: str, columns: Sequence[tuple[str, Sequence[object]]]) -> Grid:
    """A grid from the heading and the values of each column."""
    cells = zip(*([str(heading), *_cells(values)] for heading, values in columns), strict=True)
    rows = [Row(number, list(row)) for number, row in enumerate(cells, 1)]
    return _Records(_Argument(name), lambda: rows)


def sheets_of(source: FilePath) -> list[Grid]:
    """The sheets of a workbook or of a folder. Any other file has none."""
    is_workbook = Path(source).suffix.lower() == ".xlsx" and Path(source).is_file()
    return grids_of(source, "") if is_workbook or (str(source) and tables_in(source)) else []


def table_in(
    grids: list[Grid],
    fields: tuple[Field, ...],
    required: Sequence[str],
    chosen: Mapping[str, str],
    suits: Callable[[Grid], bool],
) -> Columns:
    """The table with the `required` columns. Among sheets, one that `suits` goes first."""
    suited = [grid for grid in grids if suits(grid)]
    if suited:
        grids = [only_sheet(suited, "such a table")]
    header = max(
        (find_header(grid, fields, chosen) for grid in grids),
        key=lambda header: (len(header.groups.intersection(required)), len(header.columns)),
    )
    if not header.grid.head:
        raise InputError(f"there are no rows. Give the columns {listed(required)}.")
    require_chosen(header, header.columns.values(), chosen)
    for key in required:
        if key not in header.columns:
            raise header.error(
                f"the column {quote(key)} is missing. The headings are "
                f"{listed(header.row.texts, most=20)}. Add it, or rename one."
            )
    return Columns(header)


def _frame_columns(frame: "DataFrame") -> list[tuple[str, list[object]]]:
    """An index with a name is a column too."""
    has_named_index = any(name and name not in frame.columns for name in frame.index.names)
    frame = frame.reset_index(drop=not has_named_index)
    frame = frame.astype(object).where(frame.notna(), None)
    return [(heading, list(values)) for heading, values in frame.items()]


def _cells(values: Sequence[object]) -> list[Cell]:
    """A data frame holds days as midnights, so a column of only midnights is one of days."""
    values = [
        value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
        for value in values
    ]
    has_times = any(
        value.time() != datetime.time() for value in values if isinstance(value, datetime.datetime)
    )
    return [_cell(value, has_times) for value in values]


def _cell(value: object, has_times: bool) -> Cell:
    if value is None or value != value:
        return ""
    if isinstance(value, datetime.datetime) and not has_times:
        return str(value.date())
    if isinstance(value, Real) and not isinstance(value, int):
        return float(value)
    return str(value)  # which keeps every digit of a long order number
