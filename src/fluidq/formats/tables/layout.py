"""The habits of a sheet laid out for people: totals, notes, ditto marks and merged cells."""

import math
import re
from collections.abc import Callable, Collection

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_error, is_missing
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import PRODUCT, Field, matches
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import STARTS_WITH_NUMBER, Column
from fluidq.formats.tables.numbers import is_number, number_values
from fluidq.formats.tables.units import is_unit_word, words
from fluidq.support.messages import quote

_DITTO = re.compile(
    r"""[- ]*(["“”„〃″]|''|’’|""|,,)[- ]*|ditto|do\.|-do-|dto\.?|same|(same )?as above""", re.I
)
_TOTAL = re.compile(r"\W*((grand|sub|overall)[ -]?)?totals?\W*", re.I)
_SUMMARY = re.compile(r"\b((sub)?totals?|sum|summe|gesamt|ergebnis|average|result)\b|^[Σ∑]", re.I)
_RULE = re.compile(r"[-=_+:| ]*")
_STEP_KEYS = ("operation_number", "step", "server", "service_time", "service_rate")
# How closely a rounded total matches the sum of the rows above it
_TOTAL_TOLERANCE = 1e-3


def tidy_rows(table: Columns) -> None:
    """Leave only the rows of data under a header of fields, each complete in itself."""
    rows = _without_group_headings(table, _without_rules(table.grid, table.header.row, table.rows))
    texts = {cell for row in rows for cell in row.cells if isinstance(cell, str)}
    summaries = {text for text in texts if _SUMMARY.search(text) or _TOTAL.fullmatch(text)}
    data: list[Row] = []
    totals, notes = [], []
    for row in rows:
        server = table.text(row, "server")
        if _is_name(server) and table.text(row, "service_time") and summaries.isdisjoint(row.cells):
            data.append(row)  # plainly a step, as most rows are
        elif not data and not server and is_units_row(row):
            continue  # It says no more than the headings do, or it would be a part of them.
        elif _is_total(table, row, data):
            totals.append(row)
        elif _is_note(table, row):
            notes.append(row)
        else:
            data.append(row)
    while _ends_in_footer(table, data):
        notes.append(data.pop())
    data = keep_rows(table.grid, data, totals, notes)
    table.rows = filled_in(table.grid, data, table.columns.values())


def tidy_matrix(grid: Grid, header: Row, is_name: Callable[[str], bool]) -> tuple[Row, list[Row]]:
    """The same for a sheet whose headings are names. Its header takes up any row of units."""
    rows = _without_rules(grid, header, grid.body(header))
    if rows and is_units_row(rows[0]) and not (rows[0].text(0) and is_name(rows[0].text(0))):
        units = rows.pop(0)
        for position in header.filled:
            if not is_missing(unit := units.text(position).strip("()[]")):
                header = header.with_cells({position: f"{header.text(position)} ({unit})"})
    data, totals, notes = [], [], []
    for row in rows:
        first, *others = row.with_cells(row.merged).texts
        is_data = is_name(first) or is_number(first) or _DITTO.fullmatch(first)
        if any(map(is_total_label, [first, *others])):
            totals.append(row)
        elif set(others) <= {first} and not is_data:
            notes.append(row)
        else:
            data.append(row)
    width = max(max([len(row.cells) - 1, *row.merged]) for row in [header, *data]) + 1
    columns = [Column(position, "", Field("a value")) for position in range(width)]
    if faulty := [position for position in header.filled if is_error(header.cells[position])]:
        raise InputError(grid.cell_error(header, faulty[0], "a value"))
    return header, filled_in(grid, keep_rows(grid, data, totals, notes), columns)


def keep_rows(grid: Grid, data: list[Row], totals: list[Row], notes: list[Row]) -> list[Row]:
    """Return the data, having said which rows are left out, and which hidden ones are not."""
    for kind, rows in ("a total", totals), ("a note", notes):
        if rows := sorted(rows, key=lambda row: row.number):
            first = quote(rows[0].texts[0])
            grid.file.warn(f"left out as {kind}: {grid.place(*rows)}, starting {first}.")
    if hidden := [row for row in data if row.hidden]:
        grid.file.warn(
            f"hidden or filtered rows are read too: {grid.place(*hidden)}. "
            "Delete any that should not count."
        )
    return data


def filled_in(grid: Grid, rows: list[Row], columns: Collection[Column]) -> list[Row]:
    """Spell out ditto marks and merged cells, and refuse the cells that hold an error."""
    cells = {row.cell(column.position) for row in rows for column in columns}
    special = {cell for cell in cells if is_error(cell) or _DITTO.fullmatch(as_text(cell))}
    filled: list[Row] = []
    for row in rows:
        if not row.merged and special.isdisjoint(row.cells):
            filled.append(row)
            continue
        for position, heading, field, _, _ in columns:
            if position in row.merged and field.once:
                grid.file.warn_once(
                    f"{grid.sheet}: merged {field.key}",
                    f"{grid.place(row)}: a merged cell of {quote(heading)} counts once, on its "
                    "first row. If it holds for each row, unmerge it and fill them in.",
                )
            elif position in row.merged:
                row = row.with_cells({position: row.merged[position]})
            if _DITTO.fullmatch(row.text(position)):
                if not filled:
                    hint = "is a ditto mark, with no row above it. Fill it in."
                    raise grid.error(row, f"{field.key} {hint}")
                row = row.with_cells({position: filled[-1].cell(position)})
            if is_error(row.cell(position)):
                raise InputError(grid.cell_error(row, position, field.key))
        filled.append(row)
    return filled


def is_units_row(row: Row) -> bool:
    """Whether a row holds only units and dashes, as the one under a header may."""
    return all(
        isinstance(cell, str)
        and not STARTS_WITH_NUMBER.match(cell)
        and all(is_unit_word(word) or word in ("count", "no", "number") for word in words(cell))
        for cell in row.cells
    )


def is_total_label(text: str) -> bool:
    """Whether a cell says that its row is a total, and says nothing else."""
    return bool(_TOTAL.fullmatch(text)) or text.lower() == "sum"


def add_products_from_titles(table: Columns) -> None:
    """Make a column of the titles, such as "Part: A-100", that stand above each product's steps."""
    above = table.grid.above(table.header.row)
    titles = {row.number: _product_title(row) for row in above + table.rows}
    found = {number: title for number, title in titles.items() if title}
    if not any(row.number in found for row in table.rows):
        return
    position = table.add_column(PRODUCT, heading=next(iter(found.values()))[0])
    names = [column.position for column in table.columns.values() if column.field.kind == "name"]
    headers = _down_to(table.grid, table.header.row)
    product = next((found[row.number][1] for row in reversed(above) if row.number in found), "")
    for index, row in enumerate(table.rows):
        if row.number in found:  # Numbers beside a title are its product's, so they stay.
            product = found[row.number][1]
            emptied = dict.fromkeys([*names, row.filled[0]], "")
            table.rows[index] = row.with_cells(emptied | {position: product})
        elif table.text(row, "server") and row.cells not in headers:
            table.rows[index] = row.with_cells({position: product})


def _product_title(row: Row) -> tuple[str, str] | None:
    """The heading and the name in a row such as "Part: A-100", in one cell or in two."""
    first, *rest = row.texts
    heading, colon, name = first.partition(":")
    name = name.strip() or "".join(rest[:1])
    return (heading, name) if colon and name and matches(heading, (PRODUCT,)) else None


def _down_to(grid: Grid, header: Row) -> list[list[Cell]]:
    return [row.cells for row in grid.head if row.number <= header.number]


def _without_rules(grid: Grid, header: Row, rows: list[Row]) -> list[Row]:
    """Leave out ruled lines, and the titles and the header again after a page break."""
    top = _down_to(grid, header)
    return [row for row in rows if row.cells not in top and not _RULE.fullmatch("".join(row.texts))]


def _without_group_headings(table: Columns, rows: list[Row]) -> list[Row]:
    """Move a product that stands on a row of its own, with any rate, onto its first step."""
    joined: list[Row] = []
    for row in rows:
        if joined and _is_group_heading(table, joined[-1], row):
            heading = joined.pop()
            row = row.with_cells({p: heading.cells[p] for p in heading.filled if row.cell(p) == ""})
        joined.append(row)
    return joined


def _is_group_heading(table: Columns, row: Row, below: Row) -> bool:
    if any(table.text(row, key) for key in _STEP_KEYS) or not table.text(below, "server"):
        return False
    product = table.text(row, "product")
    if not product or _SUMMARY.search(product) or re.match(r"(?i)\W*page:? \d", product):
        return False
    return table.text(below, "product") in ("", product)


def _is_name(text: str) -> bool:
    return not is_missing(text) and text.lower() != "all"


def _is_total(table: Columns, row: Row, above: list[Row]) -> bool:
    keys = [key for key, column in table.columns.items() if column.field.kind == "name"]
    names = {key: table.text(row, key) for key in keys if _is_name(table.text(row, key))}
    if any(_TOTAL.fullmatch(name) for key, name in names.items() if key != "product"):
        return True
    if len(keys) == 1 and names:
        return is_total_label(names[keys[0]])
    if not any(map(_SUMMARY.search, row.texts)):
        return not names and not row.merged and _adds_up(table, row, above)
    if "server" in keys:  # "Total clean" may be a step, but then it has a server too.
        return "server" not in names or len(names) == 1
    return all(map(_SUMMARY.search, names.values())) or any(map(is_total_label, names.values()))


def _adds_up(table: Columns, row: Row, above: list[Row]) -> bool:
    """Whether a number of this row is the sum of the two or more right above it."""
    for column in table.columns.values():
        for target in number_values(row.cell(column.position)).values():
            total = 0.0
            for count, other in enumerate(reversed(above), 1):
                total += min(number_values(other.cell(column.position)).values(), default=0)
                if (
                    count > 1
                    and target > 0
                    and math.isclose(total, target, rel_tol=_TOTAL_TOLERANCE)
                ):
                    return True
    return False


def _is_note(table: Columns, row: Row) -> bool:
    """Whether a row has words in its first cell or in unread columns, and nothing else."""
    read = {column.position for column in table.columns.values()}
    if not read & set(row.filled):
        return True
    first = row.cell(min(read))
    if read & set(row.filled) != {min(read)} or is_error(first) or is_number(first):
        return False
    is_sentence = " " in as_text(first) or "product" in table
    return is_sentence and all(row.merged.get(position, first) == first for position in read)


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
