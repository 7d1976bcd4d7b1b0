"""The steps of a route table: their names, the servers that can do each, and their order."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby, islice, pairwise

from fluidq.errors import InputError
from fluidq.formats.tables.alternatives import ALTERNATE, Choice, choices_of, time_column
from fluidq.formats.tables.cells import Row, as_text, is_dash
from fluidq.formats.tables.columns import Columns, missing_column
from fluidq.formats.tables.fields import operation_number
from fluidq.formats.tables.numbers import number_values
from fluidq.network.checks import MAX_ACTIVITIES, MAX_CLASSES
from fluidq.network.names import misspelled, name_key, second_spelling
from fluidq.support.messages import nearest, quote

# Looking for slips compares each pair of so many names, at most.
_MOST_COMPARED = 200
# How ERP systems mark a resource that an operation needs as well
_ALONGSIDE = re.compile("labou?r|person|operator|secondary|simultaneous", re.I)


@dataclass
class Step:
    """What becomes one class. Its `row` is the first, if each of its servers has one."""

    product: str
    name: str
    number: str
    row: Row
    choices: list[Choice]

    @property
    def servers(self) -> tuple[str, ...]:
        if len(self.choices) == 1:
            return (self.choices[0].server,)
        return tuple(dict.fromkeys(choice.server for choice in self.choices))


def class_names(visits: Iterable[tuple[str, str]]) -> list[str]:
    """Name each visit "product/step", and number a step that recurs: "product/step#2"."""
    seen: Counter[str] = Counter()
    names = []
    for product, step in visits:
        name = f"{product}/{step}" if product and step else product or step
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def read_steps(table: Columns, listed_servers: Collection[str], has_skills: bool) -> list[Step]:
    """A step for each row, or for each set of rows that share an operation number."""
    cells = _server_cells(table, has_skills)
    products = _products(table)
    _require_one_spelling("product", products, [*map(table.grid.place, table.rows)])
    _drop_last_resorts(table, products, cells)
    choices = choices_of(table, cells, listed_servers)
    firsts = [own[0].row if own else row for row, own in zip(table.rows, choices, strict=True)]
    rows = zip(
        products, table.texts("step"), table.texts("operation_number"), firsts, choices, strict=True
    )
    steps = _join_alternatives(table, [Step(*row) for row in rows])
    if len(steps) > MAX_CLASSES:
        raise InputError(f"the table has more steps than the limit of {MAX_CLASSES:,} classes.")
    keys = [key for key in ("step", "operation_number") if key in table]
    for step in steps:
        step.name = step.name or step.number or ("" if keys else " or ".join(step.servers))
        if keys and not step.name:
            raise InputError(
                f"{table.grid.place(step.row)}: {keys[0]} is empty. Fill it in, or remove the row."
            )
    is_flexible = has_skills or any(len(step.servers) > 1 for step in steps)
    if not keys and is_flexible and all(products) and len(set(products)) == len(steps):
        for step in steps:  # A kind of patient is one class, and its wards make a poor name.
            step.name = ""
    return steps


def check_servers(table: Columns, steps: list[Step], listed_servers: Collection[str]) -> None:
    """Refuse a step with no server, and a slip in a name, which would add a server."""
    for step in steps:
        if not step.choices:
            name = quote(class_names([(step.product, step.name)])[0])
            raise InputError(
                f"{table.grid.place(step.row)}: {name} has no server. "
                "Name one, or give it a time or a tick in the matrix of skills."
            )
    choices = [choice for step in steps for choice in step.choices]
    require_few_activities(len(choices))
    _require_one_spelling("server", [c.server for c in choices], [c.place for c in choices])
    places: dict[str, set[str]] = {}
    for choice in choices:
        places.setdefault(choice.server, set()).add(choice.place)
    listed = {name_key(name): name for name in listed_servers}
    # A server is beyond doubt if it has a cell to itself, a number of machines, or several places.
    sure = {step.servers[0] for step in steps if len(step.servers) == 1}
    sure |= {name for name, own in places.items() if len(own) > 1 or name_key(name) in listed}
    for server, row, _ in choices:
        if table.text(row, "server") == server or table.text(row, "machines"):
            sure.add(server)
    spare = [listed[name] for name in sorted(listed.keys() - set(map(name_key, places)))]
    for name in islice((name for name in places if name not in sure), _MOST_COMPARED):
        others = (other for other in places if other in sure or places[other] != places[name])
        if near := nearest(name, spare[:_MOST_COMPARED]) or _slip_for(name, others):
            raise InputError(
                f"{min(places[name])}: unknown server {quote(name)}. Did you mean {quote(near)}? "
                "If it is another server, give it a row on a sheet of machines."
            )


def require_few_activities(count: int) -> None:
    """Refuse more pairs of a step and a server than a network can have."""
    if count > MAX_ACTIVITIES:
        raise InputError(
            f"the table has more than the limit of {MAX_ACTIVITIES:,} activities, each a step on "
            "a server. Join identical machines into one server."
        )


def routes_of(table: Columns, steps: list[Step]) -> dict[str, list[int]]:
    """Each product's steps: by operation number if it has those, and else in the file's order."""
    routes: dict[str, list[int]] = {}
    for index, step in enumerate(steps):
        routes.setdefault(step.product, []).append(index)
    has_column = "operation_number" in table
    places = [
        operation_number(step.number if has_column else step.name if "step" in table else "")
        for step in steps
    ]
    servers = [step.servers for step in steps]
    if not any(places) and _is_grouped(servers) and not _is_grouped([s.product for s in steps]):
        table.file.warn(
            "the rows are grouped by server and have no operation numbers, so each product visits "
            'the servers in that order. If it does not, add a column "Op No".'
        )
    doubts: dict[str, list[int]] = {}
    advice = ""
    for route in routes.values():
        numbered = {index: place for index in route if (place := places[index])}
        in_order = sorted(numbered, key=numbered.__getitem__)
        visits = [(places[index], servers[index]) for index in route]
        if len(numbered) < len(route):
            if (has_column and len(route) > 1) or in_order != list(numbered):
                doubt = "has no operation number, so its product runs in the order of the rows."
                doubts.setdefault(doubt, []).append(min(set(route) - set(numbered)))
        elif not has_column and len(set(visits)) < len(visits):
            doubt = (
                "is on a route that repeats a numbered step, so it runs in the order of the rows."
            )
            doubts.setdefault(doubt, []).append(route[0])
            continue
        elif route != in_order:
            if not has_column or _is_last_resort(table, "operation_number"):
                doubt = (
                    "is on a route that runs by its steps' numbers, not in the order of the rows."
                )
                doubts.setdefault(doubt, []).append(route[0])
            route[:] = in_order
        for first, second in pairwise(route):
            is_other_server = servers[first] != servers[second]
            if places[first] and places[first] == places[second]:
                doubt = "repeats the operation number before it, and every job does both in turn."
            elif not has_column and steps[first].name == steps[second].name and is_other_server:
                doubt = "repeats the step before it, and every job does both in turn."
            else:
                continue
            if is_other_server:
                advice = advice or _how_to_give_alternatives(table, steps[first], steps[second])
                doubt += advice
            doubts.setdefault(doubt, []).append(second)
    for doubt, (index, *more) in doubts.items():
        others = f" The same goes for {table.grid.place(*[steps[k].row for k in more])}."
        step = steps[index]
        table.file.warn(
            f"{table.grid.place(step.row)}: {quote(step.name)} {doubt}{others * bool(more)}"
        )
    return routes


def _how_to_give_alternatives(table: Columns, first: Step, second: Step) -> str:
    choices, column = first.choices[:1] + second.choices[:1], time_column(table)
    servers = " or ".join(choice.server for choice in choices)
    times = " or ".join(c.row.text(column.position) for c in choices) if column else ""
    return (
        " If they are alternative servers, give the step one row, with the server "
        f"{quote(servers)} and the time {quote(times)}. Identical machines are one server, with "
        'their number under "machines".'
    )


def _server_cells(table: Columns, has_skills: bool) -> list[str]:
    if has_skills:
        return ["" if is_dash(cell) else cell for cell in table.texts("server")]
    # A list that is grouped by its first column often names each server once.
    is_grouped = table.columns["server"] == min(table.columns.values(), key=lambda c: c.position)
    cells = table.continued("server") if is_grouped else table.texts("server", required=True)
    for index, cell in enumerate(cells):
        if is_dash(cell):
            raise InputError(f"{table.place(index)}: server is a dash. Name it, or remove the row.")
    return cells


def _products(table: Columns) -> list[str]:
    """A product may be named on its first row only, and a table of one route needs none."""
    if "product" not in table:
        if others := [
            heading
            for position, heading in table.unread().items()
            if len({row.cell(position) for row in table.rows}) < len(table.rows)
            and not all(number_values(row.cell(position) or 0.0) for row in table.rows)
        ]:
            raise missing_column(table, "product", others)
        table.file.warn("there is no column of products, so all rows are read as one route.")
        return table.texts("product")
    return table.continued("product")


def _drop_last_resorts(table: Columns, products: list[str], servers: list[str]) -> None:
    if _is_last_resort(table, "step"):
        described = set(zip(products, table.texts("step"), strict=True))
        if len(described) == len(set(products)) < len(products):  # it describes the product
            del table.columns["step"]
    if _is_last_resort(table, "operation_number"):
        numbered = set(zip(products, table.texts("operation_number"), strict=True))
        if len(numbered) < len(products):  # "Order" numbers work orders, and not steps
            del table.columns["operation_number"]


def _is_last_resort(table: Columns, key: str) -> bool:
    column = table.columns.get(key)
    return column is not None and column.rank == len(column.field.headings) - 1


def _join_alternatives(table: Columns, rows: list[Step]) -> list[Step]:
    """Join the rows that give one numbered operation other servers."""
    steps: list[Step] = []
    first_of: dict[tuple[str, object], Step] = {}
    joined: list[tuple[Step, Step]] = []
    above: Step | None = None
    for row in rows:
        first = None
        if row.number:
            first = first_of.setdefault(
                (row.product, operation_number(row.number) or row.number), row
            )
        elif (
            "operation_number" in table and not row.name and above and above.product == row.product
        ):
            first = above
        if first and first is not row and _is_alternative(first, row):
            first.choices += row.choices
            joined.append((above := first, row))
        else:
            steps.append(above := row)
    for first, row in joined[:1]:
        more = table.grid.place(*[other.row for _, other in joined[1:]])
        table.file.warn(
            f"{table.grid.place(row.row)}: {quote(row.servers[0])} is read as an alternative to "
            f"{quote(first.servers[0])} for operation {quote(first.number)}, so a job needs one."
            f"{f' The same goes for {more}.' * (len(joined) > 1)} If it needs both in turn, number "
            "the rows apart. If both at once, keep the row of the busier."
        )
    return steps


def _is_alternative(first: Step, row: Step) -> bool:
    """A machine's row beside its operator's is no choice, and nor are two kinds of work."""
    cells = [[as_text(cell) for cell in step.row.cells] for step in (first, row)]
    if len({any(map(_ALONGSIDE.fullmatch, own)) for own in cells}) > 1:
        return False
    is_same_work = (
        name_key(row.name) in ("", name_key(first.name))
        or any(ALTERNATE.search(step.name) for step in (first, row))
        or any(map(ALTERNATE.fullmatch, cells[0] + cells[1]))
    )
    is_other = bool(first.choices and row.choices) and set(first.servers).isdisjoint(row.servers)
    return is_same_work and is_other


def _require_one_spelling(key: str, names: list[str], places: list[str]) -> None:
    """A second spelling would split a route in two, or double a server's capacity."""
    if clash := second_spelling(names):
        earlier, later = clash
        raise InputError(
            f"{places[later]}: the {key} {quote(names[later])} is nearly "
            f"{quote(names[earlier])} of {places[earlier]}. "
            "Spell them alike, or make them clearly different."
        )


def _slip_for(name: str, others: Iterable[str]) -> str | None:
    """The name that this one misspells. One with other digits is another machine."""
    digits = re.findall(r"\d+", name)
    alike = (other for other in others if re.findall(r"\d+", other) == digits)
    keys = {"_".join(re.findall(r"[^\W_]+", o.lower())): o for o in islice(alike, _MOST_COMPARED)}
    return keys.get(misspelled(name, keys) or "")


def _is_grouped(names: list[str] | list[tuple[str, ...]]) -> bool:
    return len(list(groupby(names))) == len(set(names))
