"""The entries of a network file, from the numbers of a route table with a row for each activity."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from fluidq.formats.tables.amounts import columns_in_lots, network_numbers, require_same_items
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import KEY
from fluidq.formats.tables.route_table import RouteTable
from fluidq.formats.tables.schedules import build_schedules
from fluidq.formats.tables.shifts import ShiftEntry, Subject
from fluidq.formats.tables.steps import class_names
from fluidq.formats.tables.time_units import choose_time_unit
from fluidq.network.schema import ACTIVITY_NUMBERS, CLASS_NUMBERS, SERVER_NUMBERS, service_keys
from fluidq.support.arrays import Floats
from fluidq.support.messages import listed, nearest, quote

# Two numbers that differ by less than this share differ only through a change of units.
_ROUNDING = 1e-9
# So many products without arrivals are compared with all the others, in search of a misspelling.
_PRODUCTS_COMPARED = 3


def describe_routes(routes: RouteTable, entries: list[ShiftEntry]) -> dict[str, Any]:
    """The classes and servers of a network file, with the schedules that the `entries` give."""
    unit = choose_time_unit(routes.tables, entries)
    numbers = _row_numbers(routes, unit)
    scheduled = {entry.subject.name for entry in entries if entry.subject.key == "arrival_rate"}
    classes = _classes(routes, numbers, scheduled)
    servers = _servers(routes, numbers)
    description: dict[str, Any] = {"time_unit": unit, "classes": classes, "servers": servers}
    if entries:
        require_same_items(routes.table, entries)
        holders = {Subject("machines", server["name"]): server for server in servers}
        for product, route in routes.by_product.items():
            holders[Subject("arrival_rate", product)] = classes[route[0]]
        stated = {subject: holder.get(subject.key) for subject, holder in holders.items()}
        schedules, description["period"] = build_schedules(entries, stated, unit, routes.table.file)
        for subject, schedule in schedules.items():
            holders[subject][subject.key] = schedule
    return description


def _row_numbers(routes: RouteTable, unit: str | None) -> dict[str, Floats]:
    """Each row's numbers: its own, or else those of its server or product on another sheet."""
    table = routes.table
    in_lots = columns_in_lots(routes.tables)
    if not in_lots:
        table.columns.pop("lot_size", None)
    if _ignores_base_quantity(table):
        del table.columns["base_quantity"]
    numbers = network_numbers(table, unit)
    for sheet in routes.sheets:
        sheet.mention_unmatched(routes.names[sheet.key])
        rows = sheet.rows_for(routes.names[sheet.key])
        for key, column in network_numbers(sheet.table, unit).items():
            on_sheet = np.append(column, np.nan)[rows]  # NaN for the row -1
            on_route = numbers.get(key, np.full(len(rows), np.nan))
            differs = ~np.isclose(on_sheet, on_route, _ROUNDING, 0) & ~np.isnan(on_sheet + on_route)
            if differs.any():
                index = int(differs.argmax())
                table.file.warn(
                    f"{table.place(index)}: {key} is {on_route[index]:g}, which is read in place "
                    f"of the {on_sheet[index]:g} of {sheet.table.place(rows[index])}."
                )
            if key == "arrival_rate":  # A product with a rate on its route takes no second one.
                products = np.array(routes.names["product"])
                on_sheet[np.isin(products, products[on_route > 0])] = np.nan
            numbers[key] = np.where(np.isnan(on_route), on_sheet, on_route)
    if "service_time" in in_lots:
        in_lots.add("service_time_deviation")
    for key in numbers.keys() & in_lots:
        numbers[key] *= table.numbers("lot_size", required=True) ** (-1 if "time" in key else 1)
    costs = table.columns.get("holding_cost")
    if costs and costs.rank != KEY and (is_empty := np.isnan(numbers["holding_cost"])).any():
        table.file.warn(
            f"{quote(costs.heading)} is empty on some rows, such as "
            f"{table.place(int(is_empty.argmax()))}. Each costs 1."
        )
    return numbers


def _ignores_base_quantity(table: Columns) -> bool:
    """The key service_time is for one job, and a time for each piece allows for a mould's size."""
    time, base = table.columns.get("service_time"), table.columns.get("base_quantity")
    if not (time and base):
        return False
    counts_cavities = base.is_last_resort
    return time.rank == KEY < base.rank or (counts_cavities and time.unit.item == "piece")


def _servers(routes: RouteTable, numbers: dict[str, Floats]) -> list[dict[str, Any]]:
    """A server's numbers may stand on any of its rows, and must agree."""
    table, names = routes.table, routes.names["server"]
    servers: dict[str, dict[str, Any]] = {name: {"name": name} for name in names}
    for key in (key for key in SERVER_NUMBERS if key in numbers):
        values = numbers[key]
        first_row: dict[str, int] = {}
        for index in np.flatnonzero(~np.isnan(values)).tolist():
            first = first_row.setdefault(names[index], index)
            if values[index] != values[first]:
                raise table.error(
                    index,
                    f"{key} is {values[index]:g} for the server {quote(names[index])}, but "
                    f"{values[first]:g} on {table.place(first)}. Make them agree, or give it once.",
                )
            servers[names[index]][key] = values[index]
    return list(servers.values())


def _classes(
    routes: RouteTable, numbers: dict[str, Floats], scheduled: set[str]
) -> list[dict[str, Any]]:
    """A class for each step. `scheduled` has the products whose arrivals have a schedule."""
    keys = [key for key in (*CLASS_NUMBERS, "yield") if key in numbers]
    by_step = {key: _step_values(routes, key, numbers[key]) for key in keys}
    if "arrival_rate" in by_step:
        _settle_arrivals(routes, by_step, scheduled)
    yields = np.nan_to_num(by_step.pop("yield", np.ones(len(routes.steps))), nan=1)
    names = class_names((step.product, step.name) for step in routes.steps)
    classes = _services(routes, numbers)
    for i, (entry, step) in enumerate(zip(classes, routes.steps, strict=True)):
        entry["name"] = names[i]
        entry |= {key: values[i] for key, values in by_step.items() if not np.isnan(values[i])}
        if step.number and step.name != step.number:
            entry["operation_number"] = step.number
    for route in routes.by_product.values():
        for i, following in pairwise(route):
            classes[i]["next"] = {names[following]: yields[i]}
    return classes


def _step_values(routes: RouteTable, key: str, values: Floats) -> Floats:
    """A step's number may stand on any of its servers' rows. Its jobs waiting add up."""
    table = routes.table
    # A row that lists several servers was copied for each, and counts once.
    originals = {row.number: k for k, row in reversed(list(enumerate(table.rows)))}
    rows_of: dict[int, list[int]] = defaultdict(list)
    for k in sorted(originals.values()):
        if not np.isnan(values[k]):
            rows_of[routes.step_of[k]].append(k)
    by_step = np.full(len(routes.steps), np.nan)
    for i, rows in rows_of.items():
        given = [values[k] for k in rows]
        if key in ("initial", "arrival_rate"):
            given = [value for value in given if value > 0] or [0]
        by_step[i] = given[0]
        differs = len(set(given)) > 1
        if key == "initial" and differs:
            by_step[i] = sum(given)
        elif differs or (key == "initial" and len(given) > 1):
            table.file.warn_once(
                f"a step's {key}",
                f"{table.place(rows[-1])}: {key} {'differs from' if differs else 'repeats'} that "
                "on the row of the step's first server. A step has one, so only the first is read.",
            )
    return by_step


def _services(routes: RouteTable, numbers: dict[str, Floats]) -> list[dict[str, Any]]:
    """Each step's server and its times, or tables of times by server."""
    keys = [key for key in ACTIVITY_NUMBERS if key in numbers]
    steps: list[dict[str, dict[str, float]]] = [{key: {} for key in keys} for _ in routes.steps]
    for k, (i, server) in enumerate(zip(routes.step_of, routes.names["server"], strict=True)):
        for key in keys:
            if not np.isnan(numbers[key][k]):
                steps[i][key].setdefault(server, numbers[key][k])
        first, time = steps[i]["service_time"][server], numbers["service_time"][k]
        if abs(first - time) > _ROUNDING * time:
            routes.table.file.warn_once(
                "two times",
                f"{routes.table.place(k)}: the step has two times on {quote(server)}, {first:g} "
                f"and {time:g}. The first is read, which is the route's own if it has one.",
            )
    return list(map(service_keys, steps))


def _settle_arrivals(routes: RouteTable, by_step: dict[str, Floats], scheduled: set[str]) -> None:
    """Move a rate that belongs to a whole product onto its first step."""
    table, rates, warn = routes.table, by_step["arrival_rate"], routes.table.file.warn
    column = table.columns.get("arrival_rate") or table.columns.get("interarrival_time")
    # Arrivals may join at any step, but a demand is the product's, whichever row it stands on.
    is_demand = column is None or "arriv" not in column.heading.lower()
    repeated, several, idle = [], [], []
    for product, route in routes.by_product.items():
        given = [i for i in route if rates[i] > 0]
        if not given and product not in scheduled:
            idle.append(product)
        elif len(set(rates[given])) == 1 and (is_demand or given == route):
            rate = rates[given[0]]
            rates[route] = 0
            rates[route[0]] = rate
            if len(given) > 1:
                repeated.append(product)
        elif len(given) > 1:
            several.append(product)
    if column and repeated:
        warn(
            f"{quote(column.heading)} repeats down the rows of {listed(repeated)}, so it is read "
            "once, as arrivals at the first step."
        )
    if several:
        warn(
            f"several steps of {listed(several)} have an arrival rate. Each brings new jobs, so "
            "they add up. If they are one stream that shrinks, give its rate on the first step "
            'only, and the share that passes each step in a column "yield".'
        )
    if is_demand and "yield" in by_step and (by_step["yield"] < 1).any():
        warn("the demand is read as the jobs that start a route, so fewer finish it after scrap.")
    # Loading warns of a product that no job reaches, unless jobs are waiting in its queues.
    waiting = by_step.get("initial", np.zeros(len(rates))) > 0
    fed = sorted(routes.by_product.keys() - set(idle))
    idle = [product for product in idle if waiting[routes.by_product[product]].any()]
    for product in idle[:_PRODUCTS_COMPARED]:
        if near := nearest(product, fed):
            hint = f"Is it meant to be {quote(near)}?"
            warn(f"no jobs arrive for the product {quote(product)}. {hint}")
