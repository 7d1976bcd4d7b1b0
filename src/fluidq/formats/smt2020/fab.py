"""A fab's routes, as classes."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.smt2020.folder import (
    SCV_DIGITS,
    Folder,
    known_names,
    minutes,
    rounded,
    scv_of,
    shares,
    step_numbers,
    unique_names,
)
from fluidq.formats.smt2020.orders import (
    Steps,
    add_arrivals,
    add_current_lots,
    lot_size,
    read_orders,
)
from fluidq.formats.smt2020.tools import (
    ToolGroup,
    add_downtime,
    add_setups,
    read_setups,
    read_tools,
)
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.steps import class_names
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.network.checks import check_size
from fluidq.network.floor_checks import WIDEST_UNIFORM
from fluidq.support.arrays import Floats
from fluidq.support.messages import located, quote

ASSUMPTIONS = (
    "A job is a lot, with a holding cost of 1, and time is in minutes.",
    "A part's orders arrive as one stream, and each lot is of one order by chance.",
    "A step's service holds the tool, with its loading. On a cascading tool it is the interval, "
    "and the rest of the lot's time is a fixed overlap.",
    "Maintenance is staggered across the tools of a group.",
)

_ROUTE_COLUMNS = ("STEP", "STNFAM", "PTIME", "PTUNITS", "PTPER")
_TIME_COLUMNS = (
    "PDIST",
    "PTIME2",
    "BatchInterval",
    "BatchIntUnits",
    "PartInterval",
    "PartIntUnits",
)
_BATCH_COLUMNS = ("BATCHMN", "BATCHMX")
_SETUP_COLUMNS = ("SETUP", "STIME", "STUNITS", "FORSTEP")
_ROUTING_COLUMNS = ("ROUTE", "DESC", "StepPercent", "RWKSTEP", "REWORK")
_OPTIONAL_ROUTE_COLUMNS = _TIME_COLUMNS + _BATCH_COLUMNS + _SETUP_COLUMNS + _ROUTING_COLUMNS
# The mean and the variance of the time between two locations
Transport = dict[tuple[str, str], tuple[float, float]]


class Conversion(NamedTuple):
    """A fab as a network, and what the network leaves out of it."""

    network: Network
    dropped: list[str]


def read_smt2020(folder: FilePath, rework: bool = True) -> Conversion:
    """Read an SMT2020 folder, with its current lots as the initial state."""
    fab = Folder(Path(folder))
    tools, files = read_tools(fab), _route_files(fab)
    orders, setups, transport = read_orders(fab, files), read_setups(fab), _transport(fab)
    routes: dict[str, Steps] = {}
    for part, file_name in files.items():
        with fab.table(file_name, _ROUTE_COLUMNS, _OPTIONAL_ROUTE_COLUMNS, "step") as route:
            routes[part] = steps = _steps(route, part, tools)
            pieces = lot_size([order for order in orders if order.part == part])
            _add_times(route, steps, pieces, tools, transport)
            _add_batches(route, steps, pieces)
            _add_setups_and_ties(route, steps, tools, setups)
            _add_routing(route, steps, rework)
            check_size(sum(map(len, routes.values())))
    add_setups(fab, tools, setups)
    add_downtime(fab, tools, lot_size(orders))
    products = add_arrivals(orders, routes)
    add_current_lots(fab, routes, orders, products)
    with located(folder):
        network = Network.from_dict(
            {
                "name": fab.path.resolve().name,
                "time_unit": "minutes",
                "servers": [group.server for group in tools.values()],
                "classes": [entry for route in routes.values() for entry in route.values()],
                "products": products,
            }
        )
    return Conversion(network, fab.dropped() + ([] if rework else ["rework, on request"]))


def _route_files(fab: Folder) -> dict[str, str]:
    with fab.table("part.txt", ("PART", "ROUTEFILE")) as parts:
        return dict(
            zip(unique_names(parts, "PART"), parts.texts("ROUTEFILE", required=True), strict=True)
        )


def _transport(fab: Folder) -> Transport:
    if not fab.find("fromto.txt"):
        return {}
    required = "FROMLOC", "TOLOC", "DTIME", "DUNITS"
    with fab.table("fromto.txt", required, ("DDIST", "DTIME2")) as table:
        mean = minutes(table, "DTIME", "DUNITS", required=True)
        times = zip(mean, mean**2 * scv_of(table, "DDIST", "DTIME"), strict=True)
        pairs = zip(table.texts("FROMLOC"), table.texts("TOLOC"), strict=True)
        return dict(zip(pairs, times, strict=True))


def _steps(route: Columns, part: str, tools: dict[str, ToolGroup]) -> Steps:
    """A part's classes in route order, by step number."""
    hint, routes = "route file must hold the steps of exactly one route.", route.texts("ROUTE")
    if not route.rows:
        raise InputError(f"a {hint}")
    if others := [k for k, name in enumerate(routes) if name != routes[0]]:
        index = others[0]
        names = f"{quote(routes[index])}, and {quote(routes[0])} in {route.place(0)}"
        raise route.error(index, f"ROUTE is {names}. A {hint}")
    numbers = unique_names(route, "STEP", step_numbers(route, "STEP", required=True))
    labels = (label or number for label, number in zip(route.texts("DESC"), numbers, strict=True))
    rows = class_names((part, label) for label in labels), known_names(route, "STNFAM", tools)
    return {k: {"name": name, "server": tool} for k, name, tool in zip(numbers, *rows, strict=True)}


def _add_times(
    route: Columns, steps: Steps, pieces: float, tools: dict[str, ToolGroup], transport: Transport
) -> None:
    """A cascading tool takes its next lot after an interval, and loads it meanwhile."""
    time, scv = minutes(route, "PTIME", "PTUNITS", required=True), scv_of(route, "PDIST", "PTIME")
    basis = known_names(route, "PTPER", ("per_lot", "per_piece", "per_batch"))
    by_piece = np.array(basis) == "per_piece"
    piece_interval = minutes(route, "PartInterval", "PartIntUnits")
    interval = np.where(
        by_piece, pieces * piece_interval, minutes(route, "BatchInterval", "BatchIntUnits")
    )
    random_part = np.where(by_piece & np.isnan(piece_interval), pieces * time, time)
    groups = [tools[entry["server"]] for entry in steps.values()]
    later_pieces = np.where(by_piece, np.nan_to_num(piece_interval) * (pieces - 1), 0)
    on_tool = random_part + later_pieces + [group.loading for group in groups]
    variance = scv * random_part**2
    for k, (entry, here) in enumerate(zip(steps.values(), groups, strict=True)):
        if np.isnan(interval[k]):
            entry |= _time("service", on_tool[k], variance[k])
        else:
            overlap = rounded(max(on_tool[k] - interval[k], 0))
            entry |= _time("service", interval[k], 0.0) | {"overlap": overlap}
        if k + 1 < len(groups) and (trip := transport.get((here.location, groups[k + 1].location))):
            entry |= _time("delay", *trip)


def _time(kind: str, mean: float, variance: float) -> dict[str, Any]:
    """A class's keys for its "service" or its "delay"."""
    scv = rounded(variance / mean**2, SCV_DIGITS)
    family = {f"{kind}_distribution": "uniform"} if 0 < scv <= WIDEST_UNIFORM else {}
    key = "service_time" if kind == "service" else kind
    return {key: rounded(mean), f"{kind}_scv": scv, **family}


def _add_batches(route: Columns, steps: Steps, pieces: float) -> None:
    most, least = (
        (route.numbers(key, positive=True) / pieces).round(9) for key in ("BATCHMX", "BATCHMN")
    )
    for k, (entry, basis) in enumerate(zip(steps.values(), route.texts("PTPER"), strict=True)):
        if basis != "per_batch":
            continue
        if np.isnan(most[k]):
            raise route.error(k, "BATCHMX is empty, and a batch step needs it.")
        entry["batch_size"] = size = max(int(most[k]), 1)
        entry["min_batch_size"] = min(np.ceil(np.nan_to_num(least[k], nan=1)), size)


def _add_setups_and_ties(
    route: Columns, steps: Steps, tools: dict[str, ToolGroup], times: dict[tuple[str, str], float]
) -> None:
    step_times = minutes(route, "STIME", "STUNITS", positive=False)
    rows = zip(
        steps.values(),
        route.texts("SETUP"),
        step_times,
        step_numbers(route, "FORSTEP"),
        strict=True,
    )
    for index, (entry, setup, time, later) in enumerate(rows):
        if setup:
            tools[entry["server"]].setups.add(setup)
            entry["setup"] = setup
            entry["setup_time"] = times.get(("", setup), 0.0) if np.isnan(time) else time
        if later:
            _step_named(route, index, "FORSTEP", later, steps)["same_machine_as"] = entry["name"]


def _add_routing(route: Columns, steps: Steps, rework: bool) -> None:
    """A lot skips a step for which it is not sampled, except for the first."""
    sampled = shares(route, "StepPercent", default=1)
    names = [entry["name"] for entry in steps.values()]
    returning = shares(route, "REWORK", default=0) if rework else np.zeros(len(steps))
    for k, (entry, target) in enumerate(
        zip(steps.values(), step_numbers(route, "RWKSTEP"), strict=True)
    ):
        starts = [(k + 1, 1 - returning[k])]
        onward: dict[str, float] = defaultdict(float)
        if returning[k] > 0:
            back = _step_named(route, k, "RWKSTEP", target, steps)
            starts.append((names.index(back["name"]), returning[k]))
        for start, share in starts:
            for name, part in _first_sampled(names, sampled, start):
                onward[name] += share * part
        entry["next"] = {name: rounded(share) for name, share in onward.items()}


def _first_sampled(names: list[str], sampled: Floats, start: int) -> list[tuple[str, float]]:
    """The chance that each step from `start` on is the first that a lot takes."""
    chances, left = [], 1.0
    while start < len(names) and left > 0:
        chances.append((names[start], left * sampled[start]))
        left, start = left * (1 - sampled[start]), start + 1
    return chances


def _step_named(route: Columns, index: int, key: str, number: str, steps: Steps) -> dict[str, Any]:
    if number not in steps:
        raise route.error(index, f"{key} {quote(number)} is not a step here.")
    return steps[number]
