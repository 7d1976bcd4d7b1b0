"""The entries of a network file, from the numbers of a route table with a row for each activity."""

from itertools import pairwise
from typing import Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.amounts import columns_in_lots, network_numbers
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import KEY
from fluidq.formats.tables.sheets import Sheet
from fluidq.formats.tables.steps import Step, class_names
from fluidq.network.model import ACTIVITY_NUMBERS, OWN_CLASS_NUMBERS, SERVER_NUMBERS
from fluidq.support.arrays import Floats
from fluidq.support.messages import listed, nearest, quote


def row_numbers(
    table: Columns, sheets: list[Sheet], names: dict[str, list[str]], unit: str | None
) -> dict[str, Floats]:
    """Each row's numbers: its own, or else those of its server or product on another sheet."""
    lots = columns_in_lots([table, *(sheet.table for sheet in sheets)])
    if not lots:
        table.columns.pop("lot_size", None)
    time, base = table.columns.get("service_time"), table.columns.get("base_quantity")
    # service_time itself is for one job, and a time for each piece allows for a mould's cavities.
    if (
        time
        and base
        and (time.rank == KEY < base.rank or (base.rank == 1 and time.unit.item == "piece"))
    ):
        del table.columns["base_quantity"]
    numbers = network_numbers(table, unit)
    for sheet in sheets:
        rows = sheet.rows_for(names[sheet.key])
        for key, column in network_numbers(sheet.table, unit).items():
            theirs = np.append(column, np.nan)[rows]
            own = numbers.get(key, theirs)
            differs = ~(np.isclose(theirs, own, 1e-9, 0) | np.isnan(own) | np.isnan(theirs))
            for index in np.flatnonzero(differs)[:1].tolist():
                table.file.warn(
                    f"{table.place(index)}: {key} is {own[index]:g}, which is read in place of "
                    f"the {theirs[index]:g} of {sheet.table.place(rows[index])}."
                )
            if key == "arrival_rate":  # A product with a rate of its own takes no second one.
                products = np.array(names["product"])
                theirs[np.isin(products, products[own > 0]) & (key in numbers)] = np.nan
            numbers[key] = np.where(np.isnan(own), theirs, own)
    for key in numbers.keys() & (
        lots | ({"service_time_deviation"} if "service_time" in lots else set())
    ):
        numbers[key] *= table.numbers("lot_size", required=True) ** (-1 if "time" in key else 1)
    costs = numbers.get("holding_cost")
    if costs is not None and "holding_cost" in table and table.columns["holding_cost"].rank != KEY:
        for index in np.flatnonzero(np.isnan(costs))[:1].tolist():
            table.file.warn(
                f"{table.heading('holding_cost')} is empty on some rows, such as "
                f"{table.place(index)}. Each costs 1."
            )
    return numbers


def server_entries(
    table: Columns, names: list[str], numbers: dict[str, Floats]
) -> list[dict[str, Any]]:
    """A server's numbers may stand on any of its rows, and must agree."""
    servers: dict[str, dict[str, Any]] = {name: {"name": name} for name in names}
    for key in (key for key in SERVER_NUMBERS if key in numbers):
        values = numbers[key]
        first_row: dict[str, int] = {}
        for index in np.flatnonzero(~np.isnan(values)).tolist():
            first = first_row.setdefault(names[index], index)
            if values[index] != values[first]:
                raise InputError(
                    f"{table.place(index)}: {key} is {values[index]:g} for the server "
                    f"{quote(names[index])}, but {values[first]:g} on {table.place(first)}. "
                    "Make them agree, or give it once."
                )
            servers[names[index]][key] = values[index]
    return list(servers.values())


def class_entries(
    table: Columns,
    steps: list[Step],
    routes: dict[str, list[int]],
    numbers: dict[str, Floats],
    scheduled: set[str],
) -> list[dict[str, Any]]:
    """A class for each step. `scheduled` has the products whose arrivals have a schedule."""
    owners = [index for index, step in enumerate(steps) for _ in step.choices]
    own = _class_numbers(table, owners, numbers)
    if "arrival_rate" in own:
        _settle_arrivals(table, routes, own, scheduled)
    names = class_names((step.product, step.name) for step in steps)
    services = _services(table, steps, numbers)
    classes = [{"name": name} | service for name, service in zip(names, services, strict=True)]
    for key in (key for key in OWN_CLASS_NUMBERS if key in own):
        for index in np.flatnonzero(~np.isnan(own[key])).tolist():
            classes[index][key] = own[key][index]
    for entry, step in zip(classes, steps, strict=True):
        if step.number and step.name != step.number:
            entry["operation_number"] = step.number
    yields = np.nan_to_num(own.get("yield", np.ones(len(names))), nan=1)
    for route in routes.values():
        for index, following in pairwise(route):
            classes[index]["next"] = {names[following]: yields[index]}
    return classes


def _class_numbers(
    table: Columns, owners: list[int], numbers: dict[str, Floats]
) -> dict[str, Floats]:
    """A step's own numbers may stand on any of its servers' rows. Its jobs waiting add up."""
    rows = {row.number: k for k, row in reversed(list(enumerate(table.rows)))}  # without copies
    once = np.sort([*rows.values()])
    found: dict[str, Floats] = {}
    for key in (key for key in (*OWN_CLASS_NUMBERS, "yield") if key in numbers):
        given: dict[int, list[int]] = {}
        for k in once[~np.isnan(numbers[key][once])].tolist():
            given.setdefault(owners[k], []).append(k)
        found[key], doubts = np.full(owners[-1] + 1, np.nan), []
        for index, own in given.items():
            if len(own) == 1:
                found[key][index] = numbers[key][own[0]]
                continue
            values = numbers[key][own]
            if key in ("initial", "arrival_rate") and values.any():
                values = values[values > 0]
            is_same = (values == values[0]).all()
            found[key][index] = values.sum() if key == "initial" and not is_same else values[0]
            if len(values) > 1 and values.any() and is_same == (key == "initial"):
                doubts.append(own[-1])
        for k in doubts[:1]:
            how = "repeats" if key == "initial" else "differs from"
            table.file.warn(
                f"{table.place(k)}: {key} {how} that on the row of the step's first server. "
                "A step has one, so only the first is read."
            )
    return found


def _services(
    table: Columns, steps: list[Step], numbers: dict[str, Floats]
) -> list[dict[str, Any]]:
    """Each step's server and its times, or tables of times by server."""
    services, k = [], 0
    doubts = []
    for step in steps:
        tables: dict[str, dict[str, float]] = {
            key: {} for key in ACTIVITY_NUMBERS if key in numbers
        }
        for server, _, _ in step.choices:
            time = numbers["service_time"][k]
            if abs(tables["service_time"].get(server, time) - time) > 1e-9 * time:
                doubts.append((k, server, tables["service_time"][server], time))
            for key, own in tables.items():
                if not np.isnan(numbers[key][k]):
                    own.setdefault(server, numbers[key][k])
            k += 1
        service: dict[str, Any] = {key: own for key, own in tables.items() if own}
        if len(step.servers) == 1:
            server = step.servers[0]
            service = {"server": server} | {key: own[server] for key, own in service.items()}
        services.append(service)
    for k, server, first, second in doubts[:1]:
        table.file.warn(
            f"{table.place(k)}: the step has two times on {quote(server)}, {first:g} and "
            f"{second:g}. The first is read, which is the route's own if it has one."
        )
    return services


def _settle_arrivals(
    table: Columns, routes: dict[str, list[int]], numbers: dict[str, Floats], scheduled: set[str]
) -> None:
    """Move a rate that belongs to a whole product onto its first step."""
    rates = numbers["arrival_rate"]
    column = table.columns.get("arrival_rate") or table.columns.get("interarrival_time")
    # Arrivals may join at any step, but a demand is the product's, whichever row it stands on.
    is_demand = column is None or "arriv" not in column.heading.lower()
    repeated, several, idle = [], [], []
    for product, route in routes.items():
        given = [index for index in route if rates[index] > 0]
        if not given:
            idle += [product] * (product not in scheduled)
        elif len(set(rates[given])) == 1 and (is_demand or given == route):
            repeated += [product] * (len(given) > 1)
            rates[route] = [rates[given[0]], *[0] * (len(route) - 1)]
        elif len(given) > 1:
            several.append(product)
    warn = table.file.warn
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
    if is_demand and (numbers.get("yield", np.ones(1)) < 1).any():
        warn("the demand is read as the jobs that start a route, so fewer finish it after scrap.")
    # Loading warns of a product that no job reaches, but jobs in its queues would hide a slip.
    waiting = numbers.get("initial", np.zeros(len(rates))) > 0
    fed = sorted(routes.keys() - set(idle))
    for product in [product for product in idle if waiting[routes[product]].any()][:3]:
        if near := nearest(product, fed):
            warn(
                f"no jobs arrive for the product {quote(product)}. Is it meant to be {quote(near)}?"
            )
