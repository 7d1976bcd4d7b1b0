"""Giving steps further servers, from a matrix of skills or from a list of alternates."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables import matrix
from fluidq.formats.tables.alternatives import (
    Activity,
    activities_of,
    add_alternate_columns,
    for_another_server,
)
from fluidq.formats.tables.cells import Cell, Row, is_missing, is_tick
from fluidq.formats.tables.columns import Columns, Reading, filled_down, unit_names
from fluidq.formats.tables.fields import (
    OPERATION_NUMBER,
    PRODUCT,
    SERVER,
    SERVERS,
    SERVICE_RATE,
    SERVICE_TIME,
    STEP,
    matches,
)
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import find_header
from fluidq.formats.tables.layout import tidy_matrix, tidy_rows
from fluidq.formats.tables.numbers import Measured
from fluidq.formats.tables.steps import RouteStep, class_names, require_few_activities
from fluidq.formats.tables.units import name_and_unit
from fluidq.formats.tables.unread import mention_unread_columns
from fluidq.network.names import NameIndex, name_key, spellings
from fluidq.support.messages import listed, located, quote, suggestion

_LABELS = (PRODUCT, OPERATION_NUMBER, STEP)

# A product, an operation number and a step's name, or some of them
Label = tuple[str, ...]


class _Skill(NamedTuple):
    """A server that can do the steps of a label. A tick has no time."""

    label: Label
    label_place: str
    server: str
    server_place: str
    time: Cell


class _RouteNames:
    """Finds the steps of a label, and how the routes spell a server."""

    def __init__(self, steps: list[RouteStep], listed_servers: NameIndex[str]) -> None:
        self.classes = class_names((step.product, step.name) for step in steps)
        self.has_servers = any(step.activities for step in steps)
        used = spellings(server for step in steps for server in step.servers)
        self.servers = spellings([*used, *(name for name in listed_servers if name not in used)])
        self._steps: dict[Label, list[int]] = defaultdict(list)
        route_lengths = Counter(step.product for step in steps)
        for index, (step, whole) in enumerate(zip(steps, self.classes, strict=True)):
            product, number, name = step.product, step.number, step.name
            ways = [(product, number, name), (product, number), (product, name), (name,), (whole,)]
            if route_lengths[product] == 1:
                ways.append((product,))
            for key in set(map(_label_key, ways)) - {()}:
                self._steps[key].append(index)

    def steps(self, label: Label) -> list[int]:
        """A step's name alone stands for that step of every product."""
        if found := self._steps.get(_label_key(label)):
            return found
        if len(label) == len(_LABELS) and all(label):  # The routes may lack numbers, or names.
            product, number, name = label
            return self.steps((product, number)) or self.steps((product, name))
        return []

    def server(self, heading: str) -> str:
        """The server that a heading names, which may be a new one."""
        name = name_and_unit(heading)[0]
        return self.servers.get(heading) or self.servers.get(name) or str(name)

    def is_server(self, heading: str) -> bool:
        return self.server(heading) in self.servers

    def is_known(self, text: str) -> bool:
        return self.is_server(text) or bool(self.steps((text,)))


def add_skills_from_columns(
    routes: Columns, steps: list[RouteStep], listed_servers: NameIndex[str]
) -> None:
    """Give the steps the servers that have columns in the route table."""
    headings = {c.position: c.heading for c in routes.columns.values() if c.field == matrix.SKILLS}
    grid, header = routes.grid, routes.header.row
    if not matrix.is_named_as_skills(grid):
        routes.file.warn(
            f"the columns {listed(headings.values(), most=20)} are read as servers, of which a job "
            "needs one. If it visits each, give each visit a row."
        )
    names = _RouteNames(steps, listed_servers)
    skills = matrix.read_matrix(routes, grid, header, [step.row for step in steps], [*headings])
    require_few_activities(len(skills))
    for index, position, time in skills:
        _add(routes, steps[index], names.server(headings[position]), grid.place(header), time)


def add_skills_from_sheet(
    routes: Columns,
    steps: list[RouteStep],
    grid: Grid,
    listed_servers: NameIndex[str],
    chosen: Mapping[str, str],
) -> list[Reading]:
    """Give the steps the servers that another sheet adds. With no readings, it holds no skills."""
    names = _RouteNames(steps, listed_servers)
    as_list = _from_list(routes, grid, names, chosen)
    skills, readings = as_list or _from_matrix(routes, grid, names)
    before = [step.servers for step in steps]
    able: dict[int, list[str]] = defaultdict(list)
    count = 0
    for skill in skills:
        if not (indices := names.steps(skill.label)):
            name = "/".join(filter(None, skill.label))
            hint = suggestion(name, names.classes)
            raise InputError(f"{skill.label_place}: unknown step {quote(name)}. {hint}")
        count += len(indices)
        require_few_activities(count)
        for index in indices:
            _add(routes, steps[index], skill.server, skill.server_place, skill.time)
            able[index].append(skill.server)
    if as_list:
        return readings
    sheet = f"sheet {quote(grid.sheet)}"
    added = dict.fromkeys(skill.server for skill in skills if not names.is_server(skill.server))
    if added and names.has_servers:
        routes.file.warn(f"{sheet} adds the servers {listed(added)}, which no other sheet names.")
    if unable := [(i, server) for i in able for server in before[i] if server not in able[i]]:
        index, server = unable[0]
        routes.file.warn(
            f"{sheet} does not give {quote(names.classes[index])} to {quote(server)}, but the "
            "route does, so it takes that step too. For the matrix alone, give --column server=."
        )
    return readings


def _from_list(
    routes: Columns, grid: Grid, names: _RouteNames, chosen: Mapping[str, str]
) -> tuple[list[_Skill], list[Reading]] | None:
    """A sheet with a row for each step and server, which only its name tells from a route table."""
    if not matrix.is_named_as_skills(grid):
        return None
    fields = (*_LABELS, SERVER, SERVERS, SERVICE_TIME, SERVICE_RATE)
    table = Columns(find_header(grid, fields, chosen))
    add_alternate_columns(table)
    keys = {column.field.key for column in table.columns.values()}
    has_servers = keys & {"server", "servers", "alternate_server"}
    if not (has_servers and any(field.key in keys for field in _LABELS)):
        return None
    if not table.time_column and keys & {"alternate_time", "alternate_rate"}:
        table.add_column(SERVICE_RATE if "alternate_rate" in keys else SERVICE_TIME)
    tidy_rows(table)
    mention_unread_columns(table, ())
    columns = table.continued("product"), table.texts("operation_number"), table.texts("step")
    by_row = activities_of(table, table.texts("server"), names.servers)
    table.rows = [activity.row for activities in by_row for activity in activities]
    skills = []
    for label, activities in zip(zip(*columns, strict=True), by_row, strict=True):
        for server, row, place in activities:
            time: Cell = ""
            if (column := table.time_column) and not is_missing(row.cell(column.position)):
                measured = table.measured(row, column.field.key)
                with located(place):
                    time = matrix.for_routes(routes, measured, column.field)
            skills.append(_Skill(label, place, names.server(server), place, time))
    return skills, table.readings()


def _from_matrix(
    routes: Columns, grid: Grid, names: _RouteNames
) -> tuple[list[_Skill], list[Reading]]:
    """A sheet with steps down the side and servers across the top, or the other way round."""
    header = matrix.matrix_header(grid, names.is_known)
    if header is None or matrix.is_of_other_numbers(grid):
        return [], []
    head = grid.head_below(header)
    headings = dict(zip(header.filled, header.texts, strict=True))
    left = min(row.filled[0] for row in head)
    # The columns that name the rows, each with its place in a label
    ranks = {p: _LABELS.index(m.field) for p in headings for m in matches(headings[p], _LABELS)}
    if not (ranks and matrix.holds_skills(header, head, left) and left in headings):
        ranks.setdefault(left, 0)  # The names of the rows may have any heading, or none.
    down = sorted(ranks, key=ranks.__getitem__)
    others = [position for position in headings if position >= left and position not in down]
    across = [
        p for p in others if matrix.holds_skills(header, head, p) or names.is_known(headings[p])
    ]

    side, top = _labels(head, down), [(name_and_unit(headings[p])[0],) for p in across]
    steps_down = sum(bool(names.steps(label)) for label in side)
    steps_across = sum(bool(names.steps(label)) for label in top)
    is_upright = steps_down >= steps_across
    # Steps by servers may be many things, such as a capacity plan or the training of operators.
    has_ticks = any(is_tick(row.cell(position)) for row in head for position in across)
    names_a_server = any(names.is_server(label[0]) for label in (top if is_upright else side))
    is_of_skills = (has_ticks or matrix.is_named_as_skills(grid)) and names_a_server
    if not (steps_down + steps_across and across and (is_of_skills or not names.has_servers)):
        return [], []

    header, rows = tidy_matrix(grid, header, lambda text: " " not in text or names.is_known(text))
    if unread := [headings[position] for position in others if position not in across]:
        grid.warn(f"columns that are not read: {listed(unread)}.")
    side, skills = _labels(rows, down), []
    for index, position, time in matrix.read_matrix(routes, grid, header, rows, across):
        beside = side[index], grid.place(rows[index])
        above = top[across.index(position)], grid.place(header)
        step, (server, place) = (beside, above) if is_upright else (above, beside)
        skills.append(_Skill(*step, names.server(server[0]), place, time))
    unit = unit_names(skill.time.unit for skill in skills if isinstance(skill.time, Measured))
    return skills, [Reading("skills", headings[position], unit, grid.sheet) for position in across]


def _label_key(label: Label) -> Label:
    return tuple(name_key(part) for text in label for part in text.split("/") if part)


def _labels(rows: list[Row], columns: list[int]) -> list[Label]:
    """The names at the start of each row. Before a step, an empty product is the one above."""
    first, *others = ([row.text(position) for row in rows] for position in columns)
    return list(zip(filled_down(first) if others else first, *others, strict=True))


def _add(routes: Columns, step: RouteStep, server: str, place: str, time: Cell) -> None:
    """A tick takes the step's own time. A time fills in one that the route table left out."""
    assert routes.time_column is not None
    position = routes.time_column.position
    if server in step.servers:
        k = [activity.server for activity in step.activities].index(server)
        known = step.activities[k]
        if time == "":
            return
        if is_missing(known.row.cell(position)):
            step.activities[k] = known._replace(row=known.row.with_cells({position: time}))
            return
    if time == "":
        time = step.row.cell(position)
    if is_missing(time):
        raise routes.grid.error(
            step.row,
            f"the step has no time for {quote(server)}, which has only a tick. Give the step a "
            "service time, or put a time in place of the tick.",
        )
    row = for_another_server(routes, step.row).with_cells({position: time})
    step.activities.append(Activity(server, row, place))
