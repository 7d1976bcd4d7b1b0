"""The cells of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import openpyxl
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.datetime import from_excel, to_excel
from openpyxl.utils.escape import unescape

from fluidq.errors import InputError
from fluidq.formats.tables import number_formats
from fluidq.formats.tables.grid import Cell, Row, Table
from fluidq.formats.text import MAX_BYTES, require_size

# Empty cells count too: a small file can describe billions of them.
MAX_CELLS = 10_000_000


def read_sheets(content: bytes) -> list[Table]:
    """A table for each sheet."""
    if not content:
        raise InputError("the file is empty.")
    with _explaining_damage():
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = archive.infolist()
            require_size(sum(part.file_size for part in parts), MAX_BYTES, "the unpacked workbook")
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(part)) for part in parts)
            is_uncalculated = _is_uncalculated(archive)
        values = _open(content, data_only=True)
        formulas = _open(content, data_only=False) if has_formulas else None
        if not any(sheet.sheet_state == "visible" for sheet in values.worksheets):
            raise InputError("the workbook has no visible sheet of cells.")
        return [
            Table(
                partial(_rows, sheet, formulas and formulas[sheet.title], is_uncalculated),
                sheet=sheet.title,
                hidden=sheet.sheet_state != "visible",
            )
            for sheet in values.worksheets
        ]


def _is_uncalculated(archive: zipfile.ZipFile) -> bool:
    """A program that cannot calculate saves 0 for each formula, and asks the reader to do so."""
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name)) for name in books)


def _open(content: bytes, data_only: bool) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly, which would drop rows
    return book


def _rows(sheet: Any, formulas: Any | None, is_uncalculated: bool) -> Iterator[Row]:
    with _explaining_damage():
        merges, hidden = _layout(sheet)
        covering: list[tuple[int, range, Cell]] = []  # last row, columns and value of merged cells
        written = formulas and formulas.iter_rows(values_only=True)
        cells_read = 0
        for number, row in enumerate(sheet.iter_rows(), 1):
            sources = next(written) if written else [None] * len(row)
            cells = [_value(*pair, is_uncalculated) for pair in zip(row, sources, strict=True)]
            starting = [merge for merge in merges.get(number, ()) if merge[1][0] < len(cells)]
            covering = [merge for merge in covering if merge[0] >= number]
            covering += [(last, columns, cells[columns[0]]) for last, columns in starting]
            cells_read += len(row) + 1 + sum(len(columns) for _, columns, _ in covering)
            if cells_read > MAX_CELLS:
                raise InputError(f"a sheet has more than the limit of {MAX_CELLS:,} cells.")
            merged = {
                column: value
                for _, columns, value in covering
                for column in columns
                if column >= len(cells) or cells[column] == ""
            }
            yield Row(number, cells, merged, number in hidden)


def _layout(sheet: Any) -> tuple[dict[int, list[tuple[int, range]]], set[int]]:
    """The last row and the columns of merged cells, by their first row, and the hidden rows.

    openpyxl has both only in its full mode, which builds every cell of every range in memory.
    """
    with sheet._get_source() as source:
        xml = source.read().decode(errors="replace")
    merges: dict[int, list[tuple[int, range]]] = {}
    for area in re.findall(r"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
        left, top, right, bottom = range_boundaries(area)
        merges.setdefault(top, []).append((bottom, range(left - 1, right)))
    rows = re.findall(r"""<(?:\w+:)?row\s[^<>]*\bhidden=["'](?:1|true)[^<>]*""", xml)
    return merges, {int(number) for row in rows for number in re.findall(r"\sr=.(\d+)", row)}


def _value(cell: Any, source: Any, is_uncalculated: bool) -> Cell:
    """`source` is what was typed, if the workbook has any formula."""
    value, typed = cell.value, getattr(source, "text", source)
    is_formula = isinstance(typed, str) and typed.startswith("=")
    if value is None:
        # A formula that no spreadsheet has computed yet must not pass for an empty cell.
        is_missing = typed is not None and cell.data_type == "n"
        return f"{typed} (a formula with no saved result)" if is_missing else ""
    if isinstance(value, str):
        return unescape(value).replace("\r\n", "\n").replace("\r", "\n")
    epoch = cell.parent.parent.epoch
    number = value if isinstance(value, int | float) else to_excel(value, epoch)
    if is_formula and is_uncalculated and number == 0:
        return f"{typed} (a formula with no saved result)"
    if isinstance(value, bool):
        return str(value)
    code = number_formats.section_for(number, cell.style_array.numFmtId, cell.number_format)
    if number_formats.is_date(code):
        return str(value if isinstance(value, datetime.date) else from_excel(number, epoch))
    return number_formats.as_shown(number, code)


@contextmanager
def _explaining_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            "this is not a readable xlsx workbook: it is damaged, has a password, or is of "
            "another kind, such as xls or ods. Save it again as xlsx or CSV."
        ) from None
