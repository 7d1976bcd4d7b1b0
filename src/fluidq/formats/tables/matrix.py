"""The cells of a matrix of skills: a time or a tick where a server can do a step."""

import re
from collections.abc import Callable, Sequence

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_missing, is_no, is_tick
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import ROUTE_FIELDS, SERVICE_RATE, SERVICE_TIME, Field, matches
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column, Header
from fluidq.formats.tables.layout import is_total_label, is_units_row
from fluidq.formats.tables.numbers import Measured, NumberReader, point_value
from fluidq.formats.tables.units import name_and_unit, unit_in_title
from fluidq.support.messages import located, quote

# The field of a column that a server heads
SKILLS = Field("skills", "name")

_NAMED = re.compile("skill|eligib|qualif|capab|compatib|alternat|overflow|flexib|matrix", re.I)
_OTHER_MATRIX = re.compile("set.?up|changeover|cost|load|distance|rout", re.I)
_NO_SERVER = re.compile(
    r"\b(set.?up|lead|move|cost|price|(head)?count|size|priority|rev|coverage)\b", re.I
)
# Training matrices grade people from 0 to 4 or 5.
_HIGHEST_GRADE = 5


def is_named_as_skills(grid: Grid) -> bool:
    """Whether a sheet's name or title says that it holds skills."""
    return bool(_NAMED.search(grid.title)) and not is_of_other_numbers(grid)


def is_of_other_numbers(grid: Grid) -> bool:
    """Whether a sheet's name or title says that its numbers are not service times."""
    return bool(_OTHER_MATRIX.search(grid.title))


def server_columns(header: Header) -> dict[str, Column]:
    """The columns of a route table that has one for each server, in place of a column "server".

    Without steps, such a table more often gives the time at each machine that a part visits.
    """
    if "server" in header.groups:
        return {}
    rows = header.grid.head_below(header.row)
    taken = {column.position for column in [*header.columns.values(), *header.rivals]}
    headings = {
        position: header.row.text(position)
        for position in header.row.filled
        if position not in taken and holds_skills(header.row, rows, position)
    }
    cells = [row.cell(position) for row in rows for position in headings]
    is_named = is_named_as_skills(header.grid) or _NAMED.search(header.grid.file.path.stem)
    are_numbered = len({re.sub(r"\d+", "", heading) for heading in headings.values()}) == 1
    looks_like_skills = (
        header.groups & {"step", "operation_number"}
        and (are_numbered or any(map(_is_nothing, cells)))
        and ("service_time" not in header.groups or _all_ones(cells))
    )
    if len(headings) < 2 or not (is_named or any(map(is_tick, cells)) or looks_like_skills):
        return {}
    return {f"skills {p}": Column(p, heading, SKILLS) for p, heading in headings.items()}


def matrix_header(grid: Grid, is_known: Callable[[str], bool]) -> Row | None:
    """The widest row of names. A number is one if it is a known server or step."""

    def is_name(cell: Cell) -> bool:
        if is_tick(cell) or is_no(cell):
            return False
        return not _is_skill(cell) or is_known(as_text(cell))

    rows = (row for row in grid.head[:-1] if all(is_name(row.cells[p]) for p in row.filled[1:]))
    return max(rows, key=lambda row: len(row.filled), default=None)


def holds_skills(header: Row, rows: list[Row], position: int) -> bool:
    """Whether most of a column's cells are skills, under a heading that means nothing else."""
    heading = header.text(position)
    cells = [r.cell(position) for r in rows if is_tick(r.cell(position)) or not is_units_row(r)]
    marks = [_is_skill(cell) for cell in cells if not _is_nothing(cell)]
    is_field = any(m.field.kind != "name" for m in matches(heading, ROUTE_FIELDS))
    is_other = is_field or is_total_label(heading) or _NO_SERVER.search(heading)
    return 2 * sum(marks) >= max(len(marks), 1) and not is_other


def read_matrix(
    routes: Columns, grid: Grid, header: Row, rows: Sequence[Row], positions: Sequence[int]
) -> list[tuple[int, int, Cell]]:
    """The row's index, the column and the time of each skill. A tick's time is empty."""
    cells = [row.cell(position) for row in rows for position in positions]
    reader = NumberReader(grid, cells)
    titled = unit_in_title([*grid.titles_above(header), header.texts[0]])
    headings = {p: name_and_unit(header.text(p)) for p in positions}
    column = routes.time_column
    has_times = column and any(row.cell(column.position) != "" for row in routes.rows)
    ones_are_ticks = has_times and not titled.time and _all_ones(cells)
    skills: list[tuple[int, int, Cell]] = []
    for index, row in enumerate(rows):
        for position, (name, unit) in headings.items():
            if _is_nothing(cell := row.cell(position)):
                continue
            if is_tick(cell) or (ones_are_ticks and not unit.time):
                skills.append((index, position, ""))
                continue
            unit = unit if unit.time or unit.clock else titled
            is_rate = unit.power < 0 or bool(re.search(r"(/|per) ?[hdm]", as_text(cell)))
            field = SERVICE_RATE if is_rate else SERVICE_TIME
            with located(grid.place(row)):
                time = reader.measure(cell, field, unit, f"the cell under {quote(name)}")
                skills.append((index, position, for_routes(routes, time, field)))
    bare = [time for *_, time in skills if type(time) is float]
    if has_times and bare and all(time % 1 == 0 and time <= _HIGHEST_GRADE for time in bare):
        raise InputError(
            f"{grid.place(header)}: the numbers below could be times, or grades of skill. Write x "
            'for each skill, or give their unit in a title above, as in "Times in minutes".'
        )
    if column and bare and (column.unit.time or column.unit.clock):
        routes.file.warn(
            f"{grid.place(header)}: the times below have no unit, and take that of "
            f'{quote(column.heading)}. Wrong? Give theirs in a title, as in "Times in hours".'
        )
    return skills


def for_routes(routes: Columns, time: Measured, field: Field) -> Cell:
    """A cell for the routes' column of times, whose unit it takes if it has none."""
    if time.unit.time:
        return time
    if (column := routes.time_column) and column.field.kind != field.kind:
        raise InputError(
            f"{time:g} has no unit, so it could be a time or a rate. "
            'Give its unit in the heading or in a title, as in "(min)" or "(per hour)".'
        )
    return float(time)


def _is_nothing(cell: Cell) -> bool:
    return is_missing(cell) or is_no(cell) or point_value(cell) == 0


def _is_skill(cell: Cell) -> bool:
    """Whether a cell is a tick, or a number with or without a unit."""
    return not isinstance(cell, str) or is_tick(cell) or bool(re.match(r"-?[.,]?\d", cell))


def _all_ones(cells: list[Cell]) -> bool:
    return all(_is_nothing(cell) or point_value(cell) == 1 for cell in cells)
