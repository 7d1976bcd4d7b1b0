"""The habits of a sheet laid out for people: totals, notes, ditto marks and merged cells."""

import math
import re
from collections.abc import Callable

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_error, is_missing
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import KEY, PRODUCT, matches
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column
from fluidq.formats.tables.numbers import number_values
from fluidq.formats.tables.units import Unit, is_unit_word, words
from fluidq.formats.text import InputFile
from fluidq.support.messages import quote

_DITTO = re.compile(
    r"""[- ]*(["“”„〃″]|''|’’|""|,,)[- ]*|ditto|do\.|-do-|dto\.?|same|(same )?as above""", re.I
)
_TOTAL = re.compile(r"\W*((grand|sub|overall)[ -]?)?totals?\W*", re.I)
_SUMMARY = re.compile(r"\b((sub)?totals?|sum|summe|gesamt|ergebnis|average|result)\b|^[Σ∑]", re.I)
_RULE = re.compile(r"[-=_+:| ]*")
_STEP_KEYS = ("operation_number", "step", "server", "service_time", "service_rate")


def tidy_rows(table: Columns) -> None:
    """Leave only the rows of data, each complete in itself."""
    kept: list[Row] = []
    left_out: dict[str, list[Row]] = {}
    above = _down_to_header(table)
    table.rows = [  # without ruled lines, or the header again after a page break
        row
        for row in table.rows
        if row.cells not in above and not _RULE.fullmatch("".join(map(as_text, row.cells)))
    ]
    texts = {cell for row in table.rows for cell in row.cells if isinstance(cell, str)}
    suspect = {text for text in texts if _SUMMARY.search(text) or _TOTAL.fullmatch(text)}
    server, time = table.columns.get("server"), table.columns.get("service_time")
    for row in _without_group_headings(table):
        if server and time and row.cell(time.position) != "" and suspect.isdisjoint(row.cells):
            name = row.text(server.position)
            if not is_missing(name) and name.lower() != "all":  # plainly a step, as most rows are
                kept.append(row)
                continue
        if not kept and is_units_row(row) and not table.text(row, "server"):
            continue  # it says no more than the headings do, or it would be a part of them
        if _is_total(table, row, kept):
            left_out.setdefault("a total", []).append(row)
        elif _is_note(table, row):
            left_out.setdefault("a note", []).append(row)
        else:
            kept.append(row)
    while _ends_in_footer(table, kept):
        left_out["a note"] = sorted(
            [*left_out.get("a note", []), kept.pop()], key=lambda r: r.number
        )
    _mention_left_out(table.file, table.grid, left_out)
    table.grid.mention_hidden(kept)
    table.rows = filled_in(table, kept)


def plain_body(
    file: InputFile, table: Grid, header: Row, is_name: Callable[[str], bool]
) -> tuple[Row, list[Row]]:
    """`tidy_rows` for a sheet whose headings are names. Its header takes up any row of units."""
    rows = [
        row
        for row in table.body(header)
        if row.cells != header.cells and not _RULE.fullmatch("".join(map(as_text, row.cells)))
    ]
    if (
        rows
        and is_units_row(rows[0])
        and not any(is_name(as_text(c)) and c for c in rows[0].cells[:1])
    ):
        units = {p: as_text(rows[0].cell(p)).strip("()[]") for p in header.filled}
        rows.pop(0)
        header = header.with_cells(
            {p: f"{header.text(p)} ({u})" for p, u in units.items() if not is_missing(u)}
        )
    kept: list[Row] = []
    left_out: dict[str, list[Row]] = {}
    for row in rows:
        row = row.with_cells(row.merged)
        texts = [row.text(position) for position in row.filled]
        dittos = [position for position in row.filled if _DITTO.fullmatch(row.text(position))]
        if any(map(is_total_label, texts)):
            left_out.setdefault("a total", []).append(row)
        elif len(set(texts)) == 1 and not (is_name(texts[0]) or number_values(texts[0]) or dittos):
            left_out.setdefault("a note", []).append(row)
        else:
            kept.append(row.with_cells({p: kept[-1].cell(p) for p in dittos if kept}))
    for row in [header, *kept]:
        for position in (position for position in row.filled if is_error(row.cells[position])):
            raise InputError(table.cell_error(row, position, "a value"))
    _mention_left_out(file, table, left_out)
    table.mention_hidden(kept)
    return header, kept


def _mention_left_out(file: InputFile, table: Grid, left_out: dict[str, list[Row]]) -> None:
    for kind, rows in left_out.items():
        first = quote(as_text(rows[0].cell(rows[0].filled[0])))
        file.warn(f"left out as {kind}: {table.place(*rows)}, starting {first}.")


def is_units_row(row: Row) -> bool:
    """Whether a row holds only units and dashes, as the one under a header may."""
    return all(
        isinstance(cell, str)
        and not re.match(r"\W*\d(?!/[a-z])", cell)
        and all(is_unit_word(word) or word in ("count", "no", "number") for word in words(cell))
        for cell in row.cells
    )


def add_products_from_titles(table: Columns) -> None:
    """Make a column of the titles, such as "Part: A-100", that stand above each product's steps."""
    above = [row for row in table.grid.head if row.number < table.header.row.number]
    position = max(len(row.cells) for row in [table.header.row, *table.rows])
    titles = {row.number: title for row in above + table.rows if (title := _title(table, row))}
    if not titles.keys() & {row.number for row in table.rows}:
        return
    heading = next(iter(titles.values()))[0]
    table.columns["product"] = Column(position, heading, PRODUCT, Unit(), KEY + 1)
    names = {column.position for column in table.columns.values() if column.field.kind == "name"}
    product = next((titles[row.number][1] for row in reversed(above) if row.number in titles), "")
    rows, header = [], _down_to_header(table)
    for row in table.rows:
        cells = [row.cell(c) for c in range(position)]
        if row.number in titles:  # Numbers beside a title are its product's.
            product = titles[row.number][1]
            cells = ["" if c in names or c == row.filled[0] else v for c, v in enumerate(cells)]
        is_step = table.text(row, "server") and row.cells not in header
        rows.append(
            row._replace(cells=[*cells, product]) if is_step or row.number in titles else row
        )
    table.rows = rows


def _down_to_header(table: Columns) -> list[list[Cell]]:
    return [row.cells for row in table.grid.head if row.number <= table.header.row.number]


def _title(table: Columns, row: Row) -> tuple[str, str] | None:
    """The heading and the name in a row such as "Part: A-100", in one cell or in two."""
    first, *rest = (row.text(c) for c in row.filled)
    heading, colon, name = first.partition(":")
    name = name.strip() or "".join(rest[:1])
    return (heading, name) if colon and name and matches(heading, (PRODUCT,)) else None


def is_total_label(text: str) -> bool:
    """Whether a cell says that its row is a total, and says nothing else."""
    return bool(_TOTAL.fullmatch(text)) or text.lower() == "sum"


def _without_group_headings(table: Columns) -> list[Row]:
    """Move a product that stands on a row of its own, with any rate, onto its first step."""
    if "server" not in table:
        return table.rows
    rows: list[Row] = []
    for row in table.rows:
        product = table.text(rows[-1], "product") if rows else ""
        if (
            product
            and not table.text(rows[-1], "server")
            and not any(table.text(rows[-1], key) for key in _STEP_KEYS)
            and not (_SUMMARY.search(product) or re.match(r"(?i)\W*page:? \d", product))
            and table.text(row, "server")
            and table.text(row, "product") in ("", product)
        ):
            top = rows.pop()
            width = range(max(len(row.cells), len(top.cells)))
            row = row._replace(
                cells=[top.cell(c) if row.cell(c) == "" else row.cell(c) for c in width]
            )
        rows.append(row)
    return rows


def _is_total(table: Columns, row: Row, above: list[Row]) -> bool:
    names = {
        key: table.text(row, key) for key, c in table.columns.items() if c.field.kind == "name"
    }
    named = [key for key, text in names.items() if not is_missing(text) and text.lower() != "all"]
    plain = [key for key in named if not _SUMMARY.search(names[key])]
    if any(_TOTAL.fullmatch(names[key]) for key in named if key != "product"):
        return True
    if len(names) == 1 and named:
        return is_total_label(names[named[0]])
    if any(isinstance(cell, str) and _SUMMARY.search(cell) for cell in row.cells):
        # "Total clean" may be a step, but then it has a server of its own.
        if "server" not in names:
            return not plain or any(is_total_label(text) for text in names.values())
        return "server" not in named or (named == ["server"] and len(names) > 1)
    return not named and not row.merged and _adds_up(table, row, above)


def _adds_up(table: Columns, row: Row, above: list[Row]) -> bool:
    """Whether a number of this row is the sum of the two or more right above it."""
    for column in table.columns.values():
        for target in number_values(row.cell(column.position)).values():
            total = 0.0
            for count, other in enumerate(reversed(above), 1):
                total += min(number_values(other.cell(column.position)).values(), default=0)
                if count > 1 and target > 0 and math.isclose(total, target, rel_tol=1e-3):
                    return True
    return False


def _is_note(table: Columns, row: Row) -> bool:
    """Whether a row has words in its first cell or in unread columns, and nothing else."""
    read = {column.position for column in table.columns.values()}
    if not read & set(row.filled):
        return True
    first = row.cell(min(read))
    if read & set(row.filled) != {min(read)} or is_error(first) or number_values(first):
        return False
    is_sentence = " " in as_text(first) or "product" in table
    return is_sentence and not any(row.merged.get(c, first) != first for c in read)


def _ends_in_footer(table: Columns, rows: list[Row]) -> bool:
    """Whether the last row is one such as "Printed by, JS": of no known product, and no step."""
    if len(rows) < 2 or not {"server", "service_time"} <= table.header.groups or rows[-1].merged:
        return False
    product = table.text(rows[-1], "product")
    return (
        not any(table.text(rows[-1], key) for key in ("server", "service_time", "service_rate"))
        and not (product == "" or is_error(product) or _DITTO.fullmatch(product))
        and all(table.text(row, "product") != product for row in rows[:-1])
    )


def filled_in(table: Columns, rows: list[Row]) -> list[Row]:
    """Spell out ditto marks and merged cells, and refuse the cells that hold an error."""
    filled: list[Row] = []
    positions = [column.position for column in table.columns.values()]
    texts = {row.cell(position) for row in rows for position in positions}
    odd = {text for text in texts if is_error(text) or _DITTO.fullmatch(as_text(text))}
    once: dict[str, Row] = {}
    width = max(column.position for column in table.columns.values()) + 1
    for row in rows:
        if len(row.cells) >= width and not row.merged and odd.isdisjoint(row.cells):
            filled.append(row)
            continue
        cells = [row.cell(position) for position in range(max(width, len(row.cells)))]
        for key, (position, _, field, _, _) in table.columns.items():
            if position in row.merged and field.once:
                once.setdefault(key, row)
            elif position in row.merged:
                cells[position] = row.merged[position]
            elif _DITTO.fullmatch(as_text(cells[position])):
                if not filled:
                    raise InputError(
                        f"{table.grid.place(row)}: {key} is a ditto mark, with no row above it. "
                        "Fill it in."
                    )
                cells[position] = filled[-1].cell(position)
            if is_error(cells[position]):
                raise InputError(table.grid.cell_error(row._replace(cells=cells), position, key))
        filled.append(row._replace(cells=cells))
    for key, row in once.items():
        table.file.warn(
            f"{table.grid.place(row)}: a merged cell of {table.heading(key)} counts once, on its "
            "first row. If it holds for each row, unmerge it and fill them in."
        )
    return filled
