"""The steps of a route table: their names, the servers that can do each, and their order."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, islice, pairwise

from fluidq.errors import InputError
from fluidq.formats.tables.alternatives import ALTERNATE, Activity, activities_of
from fluidq.formats.tables.cells import Row, is_dash
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import operation_number
from fluidq.formats.tables.numbers import is_number
from fluidq.formats.tables.unread import missing_column
from fluidq.network.checks import MAX_ACTIVITIES, MAX_CLASSES
from fluidq.network.names import NameIndex, misspelled, name_key, second_spelling, spellings
from fluidq.support.messages import nearest, quote

# Looking for misspellings compares each pair of so many names, at most.
_MOST_COMPARED = 200
# How ERP systems mark a resource that an operation needs as well
_ALONGSIDE = re.compile("labou?r|person|operator|secondary|simultaneous", re.I)
_UNNUMBERED = "has no operation number, so its product runs in the order of the rows."
_REVISITED = "is on a route that repeats a numbered step, so it runs in the order of the rows."
_REORDERED = "is on a route that runs by its steps' numbers, not in the order of the rows."


@dataclass
class RouteStep:
    """What becomes one class. Its `row` is the first, if each of its servers has one."""

    product: str
    name: str
    number: str
    row: Row
    activities: list[Activity]

    @property
    def servers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(activity.server for activity in self.activities))


def class_names(visits: Iterable[tuple[str, str]]) -> list[str]:
    """Name each visit "product/step", and number a step that recurs: "product/step#2"."""
    seen: Counter[str] = Counter()
    names = []
    for product, step in visits:
        name = f"{product}/{step}" if product and step else product or step
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def read_steps(table: Columns, listed_servers: NameIndex[str], has_skills: bool) -> list[RouteStep]:
    """A step for each row, or for each set of rows that share an operation number."""
    cells = _server_cells(table, has_skills)
    products = _products(table)
    _require_one_spelling("product", products, [*map(table.grid.place, table.rows)])
    _drop_misread_columns(table, products)
    activities = activities_of(table, cells, listed_servers)
    rows = [a[0].row if a else row for a, row in zip(activities, table.rows, strict=True)]
    names, numbers = table.texts("step"), table.texts("operation_number")
    steps = _join_alternatives(table, map(RouteStep, products, names, numbers, rows, activities))
    if len(steps) > MAX_CLASSES:
        raise InputError(f"the table has more steps than the limit of {MAX_CLASSES:,} classes.")
    if "step" in table or "operation_number" in table:
        for step in steps:
            step.name = step.name or step.number
            if not step.name:
                key = "step" if "step" in table else "operation_number"
                raise table.grid.error(step.row, f"{key} is empty. Fill it in, or remove the row.")
        return steps
    # A step is named by its servers. But a kind of patient is one class, and needs no such name.
    is_flexible = has_skills or any(len(step.servers) > 1 for step in steps)
    if not (is_flexible and all(products) and len(set(products)) == len(steps)):
        for step in steps:
            step.name = " or ".join(step.servers)
    return steps


def check_servers(table: Columns, steps: list[RouteStep], listed_servers: NameIndex[str]) -> None:
    """Refuse a step with no server, and a misspelled name, which would add a server."""
    for step in steps:
        if not step.activities:
            name = quote(class_names([(step.product, step.name)])[0])
            hint = "Name one, or give it a time or a tick in the matrix of skills."
            raise table.grid.error(step.row, f"{name} has no server. {hint}")
    activities = [activity for step in steps for activity in step.activities]
    require_few_activities(len(activities))
    _require_one_spelling("server", [a.server for a in activities], [a.place for a in activities])
    places: dict[str, set[str]] = defaultdict(set)
    # A server is beyond doubt if it has a step or a cell to itself, a number of machines, several
    # places, or a row on the sheet of machines.
    sure = {step.servers[0] for step in steps if len(step.servers) == 1}
    for server, row, place in activities:
        places[server].add(place)
        is_described = table.text(row, "server") == server or table.text(row, "machines")
        if is_described or len(places[server]) > 1 or server in listed_servers:
            sure.add(server)
    used = spellings(places)
    spare = [name for name in listed_servers if name not in used][:_MOST_COMPARED]
    for name in islice((name for name in places if name not in sure), _MOST_COMPARED):
        others = (other for other in places if other in sure or places[other] != places[name])
        if near := nearest(name, spare) or _misspelled_server(name, others):
            raise InputError(
                f"{min(places[name])}: unknown server {quote(name)}. Did you mean {quote(near)}? "
                "If it is another server, give it a row on a sheet of machines."
            )


def require_few_activities(count: int) -> None:
    if count > MAX_ACTIVITIES:
        raise InputError(
            f"the table has more than the limit of {MAX_ACTIVITIES:,} activities, each a step on "
            "a server. Join identical machines into one server."
        )


def order_routes(table: Columns, steps: list[RouteStep]) -> dict[str, list[int]]:
    """Each product's steps: by operation number if it has those, and else in the file's order."""
    routes: dict[str, list[int]] = defaultdict(list)
    for index, step in enumerate(steps):
        routes[step.product].append(index)
    column = table.columns.get("operation_number")
    labels = [step.number if column or "step" not in table else step.name for step in steps]
    numbers = list(map(operation_number, labels))
    servers = [step.servers for step in steps]
    if not any(numbers) and _is_grouped(servers) and not _is_grouped([s.product for s in steps]):
        table.file.warn(
            "the rows are grouped by server and have no operation numbers, so each product visits "
            'the servers in that order. If it does not, add a column "Op No".'
        )
    # The steps that each warning is about
    doubts: dict[str, list[int]] = defaultdict(list)
    advice = ""
    for route in routes.values():
        numbered = [index for index in route if numbers[index]]
        in_order = sorted(numbered, key=lambda index: numbers[index] or ())
        if len(numbered) < len(route):
            if (column and len(route) > 1) or in_order != numbered:
                doubts[_UNNUMBERED].append(min(set(route) - set(numbered)))
        elif not column and len({(numbers[i], servers[i]) for i in route}) < len(route):
            doubts[_REVISITED].append(route[0])
            continue
        elif route != in_order:
            if not column or column.is_last_resort:
                doubts[_REORDERED].append(route[0])
            route[:] = in_order
        for first, second in pairwise(route):
            is_other_server = servers[first] != servers[second]
            if numbers[first] and numbers[first] == numbers[second]:
                doubt = "repeats the operation number before it, and every job does both in turn."
            elif not column and steps[first].name == steps[second].name and is_other_server:
                doubt = "repeats the step before it, and every job does both in turn."
            else:
                continue
            if is_other_server:
                advice = advice or _how_to_give_alternatives(table, steps[first], steps[second])
                doubt += advice
            doubts[doubt].append(second)
    for doubt, (index, *others) in doubts.items():
        more = _likewise(table, [steps[other].row for other in others])
        table.grid.warn(f"{quote(steps[index].name)} {doubt}{more}", steps[index].row)
    return dict(routes)


def _likewise(table: Columns, rows: list[Row]) -> str:
    return f" The same goes for {table.grid.place(*rows)}." if rows else ""


def _how_to_give_alternatives(table: Columns, first: RouteStep, second: RouteStep) -> str:
    activities, column = (first.activities[0], second.activities[0]), table.time_column
    servers = " or ".join(activity.server for activity in activities)
    times = " or ".join(a.row.text(column.position) for a in activities) if column else ""
    return (
        " If they are alternative servers, give the step one row, with the server "
        f"{quote(servers)} and the time {quote(times)}. Identical machines are one server, with "
        'their number under "machines".'
    )


def _server_cells(table: Columns, has_skills: bool) -> list[str]:
    if has_skills:
        return ["" if is_dash(cell) else cell for cell in table.texts("server")]
    # A list that is grouped by its first column often names each server once.
    is_grouped = table.columns["server"] == min(table.columns.values())
    cells = table.continued("server") if is_grouped else table.texts("server", required=True)
    for index, cell in enumerate(cells):
        if is_dash(cell):
            raise table.error(index, "server is a dash. Name it, or remove the row.")
    return cells


def _products(table: Columns) -> list[str]:
    """A table of one route needs no products, unless an unread column may well hold them."""
    if "product" not in table:
        candidates = []
        for position, heading in table.unread().items():
            cells = [row.cell(position) for row in table.rows]
            if len(set(cells)) < len(cells) and not all(is_number(cell or 0.0) for cell in cells):
                candidates.append(heading)
        if candidates:
            raise missing_column(table, "product", candidates)
        table.file.warn("there is no column of products, so all rows are read as one route.")
    return table.continued("product")


def _drop_misread_columns(table: Columns, products: list[str]) -> None:
    """A "Description" may be the product's, and an "Order" may be a work order's number."""
    if "step" in table and table.columns["step"].is_last_resort:
        described = set(zip(products, table.texts("step"), strict=True))
        if len(described) == len(set(products)) < len(products):
            del table.columns["step"]
    if "operation_number" in table and table.columns["operation_number"].is_last_resort:
        numbered = set(zip(products, table.texts("operation_number"), strict=True))
        if len(numbered) < len(products):
            del table.columns["operation_number"]


def _join_alternatives(table: Columns, rows: Iterable[RouteStep]) -> list[RouteStep]:
    """Join the rows that give one numbered operation other servers."""
    steps: list[RouteStep] = []
    first_of: dict[tuple[str, object], RouteStep] = {}
    joined: list[tuple[RouteStep, RouteStep]] = []
    above = None
    for row in rows:
        first = row
        if row.number:
            operation = row.product, operation_number(row.number) or row.number
            first = first_of.setdefault(operation, row)
        elif "operation_number" in table and not row.name and above:
            first = above if above.product == row.product else row
        if first is not row and _is_alternative(first, row):
            first.activities += row.activities
            joined.append((first, row))
            above = first
        else:
            steps.append(row)
            above = row
    if joined:
        first, row = joined[0]
        more = _likewise(table, [other.row for _, other in joined[1:]])
        table.grid.warn(
            f"{quote(row.servers[0])} is read as an alternative to {quote(first.servers[0])} for "
            f"operation {quote(first.number)}, so a job needs one.{more} If it needs both in turn, "
            "number the rows apart. If both at once, keep the row of the busier.",
            row.row,
        )
    return steps


def _is_alternative(first: RouteStep, second: RouteStep) -> bool:
    """A machine's row beside its operator's is no choice, and nor are two kinds of work."""
    if _is_alongside(first) != _is_alongside(second):
        return False
    is_same_work = (
        name_key(second.name) in ("", name_key(first.name))
        or any(map(ALTERNATE.search, (first.name, second.name)))
        or any(map(ALTERNATE.fullmatch, first.row.texts + second.row.texts))
    )
    have_servers = bool(first.servers and second.servers)
    return is_same_work and have_servers and set(first.servers).isdisjoint(second.servers)


def _is_alongside(step: RouteStep) -> bool:
    return any(map(_ALONGSIDE.fullmatch, step.row.texts))


def _require_one_spelling(key: str, names: list[str], places: list[str]) -> None:
    """A second spelling would split a route in two, or double a server's capacity."""
    if clash := second_spelling(names):
        earlier, later = clash
        raise InputError(
            f"{places[later]}: the {key} {quote(names[later])} is nearly {quote(names[earlier])} "
            f"of {places[earlier]}. Spell them alike, or make them clearly different."
        )


def _misspelled_server(name: str, others: Iterable[str]) -> str | None:
    """The name that this one misspells. One with other digits is another machine."""
    digits = re.findall(r"\d+", name)
    alike = islice((o for o in others if re.findall(r"\d+", o) == digits), _MOST_COMPARED)
    as_keys = {"_".join(re.findall(r"[^\W_]+", other.lower())): other for other in alike}
    return as_keys.get(misspelled(name, as_keys) or "")


def _is_grouped(names: Sequence[object]) -> bool:
    return len(list(groupby(names))) == len(set(names))
