"""The cells of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import openpyxl
from openpyxl import Workbook
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.datetime import from_excel, to_excel
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from fluidq.errors import InputError
from fluidq.formats.tables import number_formats
from fluidq.formats.tables.cells import Cell, Row
from fluidq.formats.text import MAX_BYTES, require_size

# Empty cells count too: a small file can describe billions of them.
MAX_CELLS = 10_000_000


class Worksheet(NamedTuple):
    name: str
    hidden: bool
    read: Callable[[], Iterator[Row]]


class _MergedCells(NamedTuple):
    last_row: int
    columns: range
    value: Cell = ""


def read_worksheets(content: bytes) -> list[Worksheet]:
    """A workbook's sheets. Their cells are read when they are asked for."""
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
        sheets = []
        for sheet in values.worksheets:
            typed = formulas[sheet.title] if formulas else None
            read = partial(_rows, sheet, typed, is_uncalculated)
            sheets.append(Worksheet(sheet.title, sheet.sheet_state != "visible", read))
        return sheets


def _is_uncalculated(archive: zipfile.ZipFile) -> bool:
    """A program that cannot calculate saves 0 for each formula, and asks the reader to do so."""
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name)) for name in books)


def _open(content: bytes, data_only: bool) -> Workbook:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly, which would drop rows
    return book


def _rows(
    sheet: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet | None, is_uncalculated: bool
) -> Iterator[Row]:
    """`formulas` is the same sheet with what was typed, if the workbook has any formula."""
    with _explaining_damage():
        merges, hidden = _layout(sheet)
        covering: list[_MergedCells] = []
        typed_rows = formulas.iter_rows(values_only=True) if formulas else None
        cells_read = 0
        for number, row in enumerate(sheet.iter_rows(), 1):
            typed = next(typed_rows) if typed_rows else [None] * len(row)
            cells = [_value(*pair, is_uncalculated) for pair in zip(row, typed, strict=True)]
            covering = [merge for merge in covering if merge.last_row >= number]
            for merge in merges.get(number, ()):
                if merge.columns[0] < len(cells):
                    covering.append(merge._replace(value=cells[merge.columns[0]]))
            cells_read += len(row) + 1 + sum(len(merge.columns) for merge in covering)
            if cells_read > MAX_CELLS:
                raise InputError(f"a sheet has more than the limit of {MAX_CELLS:,} cells.")
            merged = {
                column: merge.value
                for merge in covering
                for column in merge.columns
                if column >= len(cells) or cells[column] == ""
            }
            yield Row(number, cells, merged, number in hidden)


def _layout(sheet: ReadOnlyWorksheet) -> tuple[dict[int, list[_MergedCells]], set[int]]:
    """The merged cells by their first row, and the numbers of the hidden rows.

    openpyxl has both only in its full mode, which builds every cell of every range in memory.
    """
    with sheet._get_source() as source:
        xml = source.read().decode(errors="replace")
    merges: dict[int, list[_MergedCells]] = {}
    for area in re.findall(r"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
        left, top, right, bottom = range_boundaries(area)
        merges.setdefault(top, []).append(_MergedCells(bottom, range(left - 1, right)))
    rows = re.findall(r"""<(?:\w+:)?row\s[^<>]*\bhidden=["'](?:1|true)[^<>]*""", xml)
    return merges, {int(number) for row in rows for number in re.findall(r"\sr=.(\d+)", row)}


def _value(cell: ReadOnlyCell, source: object, is_uncalculated: bool) -> Cell:
    """`source` is what was typed. An array formula holds that as its `text`."""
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
        text = str(value if isinstance(value, datetime.date) else from_excel(number, epoch))
        return text if "h" in code.lower() else text.removesuffix(" 00:00:00")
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
