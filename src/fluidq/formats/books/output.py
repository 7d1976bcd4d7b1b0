"""Tables of a schedule as CSV or as a workbook, a column at a time.

The workbook's XML is written here, since openpyxl takes half a minute for 100,000 rows.
"""

import zipfile
from collections.abc import Callable, Mapping
from html import escape
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fluidq.errors import InputError
from fluidq.formats.books.moments import EXCEL_EPOCH
from fluidq.formats.csv_cells import csv_cell
from fluidq.support.messages import printable

# Columns by heading: of text, of numbers or of dates. None, NaN and NaT are empty cells.
ColumnTable = dict[str, NDArray]

_MOST_SHEET_ROWS = 1_048_575
_DATE_WIDTH = 18
_WIDEST_COLUMN = 40

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONSHIPS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT = "application/vnd.openxmlformats-officedocument"
# Style 1 is for a date, and style 2 for a heading.
_STYLES = (
    f'<styleSheet {_MAIN}><numFmts><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd\\ hh:mm"/>'
    '</numFmts><fonts><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills><borders><border/></borders>'
    '<cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf/><xf numFmtId="164" applyNumberFormat="1"/>'
    '<xf fontId="1" applyFont="1"/></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)


def write_csv(file: BinaryIO, table: ColumnTable) -> None:
    columns = [_cells(column, _csv_cell, "") for column in table.values()]
    file.write((",".join(table) + "\n").encode())
    file.writelines((",".join(row) + "\n").encode() for row in zip(*columns, strict=True))


def write_workbook(file: BinaryIO, sheets: Mapping[str, ColumnTable]) -> None:
    """Text goes in the table of shared strings, where no spreadsheet takes it for a formula."""
    strings: dict[str, int] = {}
    parts = {
        f"worksheets/sheet{k}.xml": ("worksheet", _sheet(table, strings))
        for k, table in enumerate(sheets.values(), 1)
    }
    texts = (f'<si><t xml:space="preserve">{escape(printable(text))}</t></si>' for text in strings)
    parts["sharedStrings.xml"] = "sharedStrings", f"<sst {_MAIN}>{''.join(texts)}</sst>"
    parts["styles.xml"] = "styles", _STYLES
    tabs = (f'<sheet name="{name}" sheetId="{k}" r:id="r{k}"/>' for k, name in enumerate(sheets, 1))
    types = {f"xl/{path}": f"spreadsheetml.{kind}" for path, (kind, _) in parts.items()}
    types["xl/workbook.xml"] = "spreadsheetml.sheet.main"
    types["docProps/app.xml"] = "extended-properties"
    files = {
        "[Content_Types].xml": _content_types(types),
        "_rels/.rels": _relationships(
            {"xl/workbook.xml": "officeDocument", "docProps/app.xml": "extended-properties"}
        ),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONSHIPS}">'
        f"<sheets>{''.join(tabs)}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relationships({p: kind for p, (kind, _) in parts.items()}),
        **{f"xl/{path}": text for path, (_, text) in parts.items()},
    }
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        # First and not compressed, so that `kind_of` can tell it from a user's workbook
        archive.writestr(
            "docProps/app.xml",
            f'{_XML}<Properties xmlns="{_SCHEMAS}/officeDocument/2006/extended-properties">'
            "<Application>fluidq</Application></Properties>",
            zipfile.ZIP_STORED,
        )
        for path, text in files.items():
            archive.writestr(path, _XML + text)


def _cells(column: NDArray, written: Callable[[Any], str], empty: str) -> list[str]:
    """Each distinct value is written once."""
    values = column.tolist()
    # NaN is the one value that differs from itself.
    texts = {value: written(value) for value in set(values) if value is not None and value == value}
    return [texts.get(value, empty) for value in values]


def _csv_cell(value: object) -> str:
    if isinstance(value, str):
        return csv_cell(value)
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _sheet(table: ColumnTable, strings: dict[str, int]) -> str:
    def text_cell(text: str, style: str = "") -> str:
        return f'<c t="s"{style}><v>{strings.setdefault(text, len(strings))}</v></c>'

    columns, widths = [], []
    for k, (heading, column) in enumerate(table.items(), 1):
        if len(column) > _MOST_SHEET_ROWS:
            raise InputError(f"a sheet holds at most {_MOST_SHEET_ROWS:,} rows. Write CSV instead.")
        width = max(len(heading), 8)
        if column.dtype.kind == "M":
            days = (column - np.datetime64(EXCEL_EPOCH)) / np.timedelta64(1, "D")
            cells, width = _cells(days, '<c s="1"><v>{!r}</v></c>'.format, "<c/>"), _DATE_WIDTH
        elif column.dtype.kind == "O":
            cells = _cells(column, text_cell, "<c/>")
            width = max([width, *(len(text or "") for text in set(column))])
        else:
            cells = _cells(column, "<c><v>{:.15g}</v></c>".format, "<c/>")
        columns.append([text_cell(heading, ' s="2"'), *cells])
        width = min(width + 2, _WIDEST_COLUMN)
        widths.append(f'<col min="{k}" max="{k}" width="{width}" customWidth="1"/>')
    texts = map("".join, zip(*columns, strict=True))
    rows = (f'<row r="{k}">{text}</row>' for k, text in enumerate(texts, 1))
    return (
        f'<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView>'
        f"</sheetViews><cols>{''.join(widths)}</cols><sheetData>{''.join(rows)}</sheetData>"
        "</worksheet>"
    )


def _content_types(types: Mapping[str, str]) -> str:
    entries = (
        f'<Override PartName="/{path}" ContentType="{_CONTENT}.{kind}+xml"/>'
        for path, kind in types.items()
    )
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{"".join(entries)}</Types>'
    )


def _relationships(kinds: Mapping[str, str]) -> str:
    entries = (
        f'<Relationship Id="r{k}" Type="{_RELATIONSHIPS}/{kind}" Target="{path}"/>'
        for k, (path, kind) in enumerate(kinds.items(), 1)
    )
    return (
        f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{"".join(entries)}'
        "</Relationships>"
    )
