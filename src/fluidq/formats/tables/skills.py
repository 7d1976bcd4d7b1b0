"""Giving steps further servers, from a matrix of skills or from a list of alternates."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables import fields, matrix
from fluidq.formats.tables.alternatives import (
    Choice,
    add_alternate_columns,
    choices_of,
    for_another_server,
    time_column,
)
from fluidq.formats.tables.cells import Cell, Row, is_missing, is_tick
from fluidq.formats.tables.columns import Columns, Measured, Reading
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import find_header
from fluidq.formats.tables.layout import plain_body, tidy_rows
from fluidq.formats.tables.steps import Step, class_names, require_few_activities
from fluidq.formats.tables.units import name_and_unit
from fluidq.network.names import name_key
from fluidq.support.messages import listed, located, quote, suggestion

_LABELS = (fields.PRODUCT, fields.OPERATION_NUMBER, fields.STEP)

# A product, an operation number and a step's name, or some of them
Label = tuple[str, ...]


class _Skill(NamedTuple):
    """A server that can do the steps of a label. A tick has no time."""

    label: Label
    label_place: str
    server: str
    server_place: str
    time: Cell


class _Names:
    """Finds the steps of a label, and a server's own spelling."""

    def __init__(self, steps: list[Step], listed_servers: Collection[str]) -> None:
        self.classes = class_names((step.product, step.name) for step in steps)
        self.has_servers = any(step.choices for step in steps)
        servers = [*listed_servers, *(server for step in steps for server in step.servers)]
        self.servers = {name_key(server): server for server in servers}
        self._steps: dict[Label, list[int]] = {}
        lengths = Counter(step.product for step in steps)
        for index, (step, whole) in enumerate(zip(steps, self.classes, strict=True)):
            product, number, name = step.product, step.number, step.name
            ways = [(product, number, name), (product, number), (product, name), (name,), (whole,)]
            ways += [(product,)] * (lengths[product] == 1)
            for key in set(map(self._key, ways)) - {()}:
                self._steps.setdefault(key, []).append(index)

    def steps(self, label: Label) -> list[int]:
        """A step's name alone stands for that step of every product."""
        if found := self._steps.get(self._key(label)):
            return found
        if len(label) == 3 and all(label):  # The routes may lack numbers, or names.
            return self.steps(label[:2]) or self.steps(label[::2])
        return []

    def server(self, heading: str) -> str:
        name = heading if name_key(heading) in self.servers else name_and_unit(heading)[0]
        return self.servers.get(name_key(name), str(name))

    def is_server(self, heading: str) -> bool:
        return name_key(self.server(heading)) in self.servers

    def is_known(self, text: str) -> bool:
        return self.is_server(text) or bool(self.steps((text,)))

    @staticmethod
    def _key(label: Label) -> Label:
        return tuple(name_key(part) for text in label for part in text.split("/") if part)


def add_own_skills(routes: Columns, steps: list[Step], listed_servers: Collection[str]) -> None:
    """Give the steps the servers that have columns in the route table."""
    headings = {c.position: c.heading for c in routes.columns.values() if c.field == matrix.SKILLS}
    table, header = routes.grid, routes.header.row
    if not matrix.is_named_as_skills(table):
        routes.file.warn(
            f"the columns {listed(headings.values(), most=20)} are read as servers, of which a job "
            "needs one. If it visits each, give each visit a row."
        )
    names = _Names(steps, listed_servers)
    skills = matrix.read_matrix(routes, table, header, [step.row for step in steps], [*headings])
    require_few_activities(len(skills))
    for index, position, time in skills:
        place = table.place(header)
        _add(routes, steps[index], names.server(headings[position]), place, time)


def add_skills(
    routes: Columns,
    steps: list[Step],
    table: Grid,
    listed_servers: Collection[str],
    chosen: Mapping[str, str],
) -> list[Reading]:
    """Give the steps the servers that another sheet adds. With no readings, it holds no skills."""
    names = _Names(steps, listed_servers)
    as_list = _from_list(routes, table, names, chosen)
    skills, readings = as_list or _from_matrix(routes, table, names)
    before = [step.servers for step in steps]
    able: dict[int, list[str]] = {}
    count = 0
    for skill in skills:
        if not (own := names.steps(skill.label)):
            name = "/".join(filter(None, skill.label))
            hint = suggestion(name, names.classes)
            raise InputError(f"{skill.label_place}: unknown step {quote(name)}. {hint}")
        require_few_activities(count := count + len(own))
        for index in own:
            _add(routes, steps[index], skill.server, skill.server_place, skill.time)
            able.setdefault(index, []).append(skill.server)
    if as_list:
        return readings
    sheet = f"sheet {quote(table.sheet)}"
    added = dict.fromkeys(skill.server for skill in skills if not names.is_server(skill.server))
    if added and names.has_servers:
        routes.file.warn(f"{sheet} adds the servers {listed(added)}, which no other sheet names.")
    for index, server in [(k, s) for k, own in able.items() for s in before[k] if s not in own][:1]:
        routes.file.warn(
            f"{sheet} does not give {quote(names.classes[index])} to {quote(server)}, but the "
            "route does, so it takes that step too. For the matrix alone, give --column server=."
        )
    return readings


def _from_list(
    routes: Columns, sheet: Grid, names: _Names, chosen: Mapping[str, str]
) -> tuple[list[_Skill], list[Reading]] | None:
    """A sheet with a row for each step and server, which only its name tells from a route table."""
    if not matrix.is_named_as_skills(sheet):
        return None
    header = find_header(sheet, (*_LABELS, fields.SERVER, fields.SERVERS, *fields.SERVICE), chosen)
    table = Columns(routes.file, header)
    add_alternate_columns(table)
    kinds = {column.field.key: column for column in table.columns.values()}
    has_servers = kinds.keys() & {"server", "servers", "alternate_server"}
    if not (has_servers and kinds.keys() & {field.key for field in _LABELS}):
        return None
    if not time_column(table) and kinds.keys() & {"alternate_time", "alternate_rate"}:
        table.add_empty_column(fields.SERVICE["alternate_rate" in kinds])
    tidy_rows(table)
    table.account_for_other_columns(())
    products = table.continued("product") if "product" in table else table.texts("product")
    labels = zip(products, table.texts("operation_number"), table.texts("step"), strict=True)
    own = choices_of(table, table.texts("server"), names.servers.values())
    pairs = [(label, c) for label, choices in zip(labels, own, strict=True) for c in choices]
    table.rows = [choice.row for _, choice in pairs]
    skills = []
    for label, (server, row, place) in pairs:
        time: Cell = ""
        if (column := time_column(table)) and not is_missing(row.cell(column.position)):
            measured = table.measured(row, column.field.key)
            with located(place):
                time = matrix.for_routes(routes, measured, column.field)
        skills.append(_Skill(label, place, names.server(server), place, time))
    return skills, table.readings()


def _from_matrix(routes: Columns, table: Grid, names: _Names) -> tuple[list[_Skill], list[Reading]]:
    """A sheet with steps down the side and servers across the top, or the other way round."""
    if not (header := matrix.matrix_header(table, names.is_known)) or matrix.is_of_other_numbers(
        table
    ):
        return [], []
    head = [row for row in table.head if row.number > header.number]
    headings = {position: header.text(position) for position in header.filled}
    left = min(row.filled[0] for row in head)
    ranks = {
        p: _LABELS.index(m.field) for p, h in headings.items() for m in fields.matches(h, _LABELS)
    }
    if not (ranks and matrix.holds_skills(header, head, left) and left in headings):
        ranks.setdefault(left, 0)  # The names of the rows may have any heading, or none.
    down = sorted(ranks, key=ranks.__getitem__)
    others = [position for position in headings if position >= left and position not in down]
    across = [
        p for p in others if matrix.holds_skills(header, head, p) or names.is_known(headings[p])
    ]

    side, top = _labels(head, down), [(name_and_unit(headings[p])[0],) for p in across]
    found = [sum(bool(names.steps(label)) for label in labels) for labels in (side, top)]
    is_upright = found[0] >= found[1]
    # Steps by servers may be many things, such as a capacity plan or the training of operators.
    has_ticks = any(is_tick(row.cell(position)) for row in head for position in across)
    is_told = has_ticks or matrix.is_named_as_skills(table)
    fits = any(names.is_server(label[0]) for label in (top if is_upright else side))
    if not (any(found) and across and ((is_told and fits) or not names.has_servers)):
        return [], []

    header, rows = plain_body(
        routes.file, table, header, lambda t: " " not in t or names.is_known(t)
    )
    if unread := [headings[position] for position in others if position not in across]:
        routes.file.warn(
            f"sheet {quote(table.sheet)}: columns that are not read: {listed(unread)}."
        )
    side, skills = _labels(rows, down), []
    for index, position, time in matrix.read_matrix(routes, table, header, rows, across):
        beside = side[index], table.place(rows[index])
        above = top[across.index(position)], table.place(header)
        step, (server, place) = (beside, above) if is_upright else (above, beside)
        skills.append(_Skill(*step, names.server(server[0]), place, time))
    units = {skill.time.unit for skill in skills if isinstance(skill.time, Measured)}
    unit = ", ".join(sorted({own.clock or str(own) for own in units}))
    return skills, [Reading("skills", headings[position], unit, table.sheet) for position in across]


def _labels(rows: list[Row], columns: list[int]) -> list[Label]:
    """The names at the start of each row. Before a step, an empty product is the one above."""
    labels = [tuple(row.text(position) for position in columns) for row in rows]
    for index in range(1, len(labels)):
        if len(columns) > 1 and not labels[index][0]:
            labels[index] = (labels[index - 1][0], *labels[index][1:])
    return labels


def _add(routes: Columns, step: Step, server: str, place: str, time: Cell) -> None:
    """A tick takes the step's own time. A time fills in one that the route table left out."""
    column = time_column(routes)
    assert column is not None
    position = column.position
    own = next((k for k, choice in enumerate(step.choices) if choice.server == server), None)
    if own is not None and time == "":
        return
    if own is not None and is_missing(step.choices[own].row.cell(position)):
        row = step.choices[own].row.with_cells({position: time})
        step.choices[own] = step.choices[own]._replace(row=row)
        return
    if time == "" and is_missing(time := step.row.cell(position)):
        raise InputError(
            f"{routes.grid.place(step.row)}: the step has no time for {quote(server)}, which has "
            "only a tick. Give the step a service time, or put a time in place of the tick."
        )
    row = for_another_server(routes, step.row).with_cells({position: time})
    step.choices.append(Choice(server, row, place))
