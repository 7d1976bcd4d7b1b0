"""The report's section on the network: its routes, schedules, servers, classes and products."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from fluidq.display import network_words
from fluidq.display.network_words import (
    floor_of_class,
    floor_of_servers,
    machines_of,
    span,
    time_of,
)
from fluidq.display.networks import names_fit, network_figure
from fluidq.display.page import inline_svg
from fluidq.display.schedules import schedules_figure
from fluidq.network import Network
from fluidq.network.peaks import peak_loads
from fluidq.network.routing import SHARE_ROUNDING, main_routes
from fluidq.support.arrays import Floats

# Beyond this, as in a whole fab, the routes are left to the table of classes.
_MOST_CLASSES_IN_ROUTES = 500


class ClassRow(NamedTuple):
    """A class in the table. `servers` and `service_times` have an entry for each activity."""

    name: str
    servers: list[str]
    service_times: Floats
    arrival_rate: float | str
    holding_cost: float
    jobs: float
    onward: str
    floor: str


class NetworkSection(NamedTuple):
    """What network.html.jinja shows. The tables of servers and products are columns by heading."""

    bottleneck: str
    load_notes: list[str]
    picture: Markup | None
    routes: list[list[tuple[str, str]]]
    schedules_picture: Markup | None
    period: str | None
    servers: dict[str, list[float | str]]
    classes: list[ClassRow]
    products: dict[str, list[str]]


def network_section(network: Network, state: Floats) -> NetworkSection:
    """The routes are drawn only if the names of their classes can then be read."""
    routes, picture, schedules_picture = [], None, None
    if len(network.classes) <= _MOST_CLASSES_IN_ROUTES:
        routes = _route_steps(network)
        if names_fit(network):
            picture = inline_svg(network_figure(network), "network")
    if network.is_scheduled:
        schedules_picture = inline_svg(schedules_figure(network), "schedules")
    return NetworkSection(
        bottleneck=network_words.bottleneck_of(network),
        load_notes=network_words.load_notes(network),
        picture=picture,
        routes=routes,
        schedules_picture=schedules_picture,
        period=network_words.period_of(network) if network.period else None,
        servers=_server_table(network),
        classes=[_class_row(network, i, jobs) for i, jobs in enumerate(state)],
        products=network_words.product_table(network),
    )


def _server_table(network: Network) -> dict[str, list[float | str]]:
    columns: dict[str, list[float | str]] = {
        "machines": [*machines_of(network)],
        **{heading: [*cells] for heading, cells in floor_of_servers(network).items()},
        "load": network.loads.tolist(),
    }
    if (network.worst_case_loads > network.loads).any():
        columns["worst-case load"] = network.worst_case_loads.tolist()
    if network.is_scheduled:
        peaks = peak_loads(network)
        columns["peak load"] = peaks.loads.tolist()
        columns["peak from"] = [time_of(network, time) for time in peaks.times]
    return columns


def _route_steps(network: Network) -> list[list[tuple[str, str]]]:
    """Each route, as its classes with their servers."""
    servers: list[list[str]] = [[] for _ in network.classes]
    for i, (_, server) in zip(network.activity_class, network.activities, strict=True):
        servers[i].append(server)
    routes = main_routes(network.routing, network.arrival_rate)
    return [[(network.classes[i], " or ".join(servers[i])) for i in route] for route in routes]


def _class_row(network: Network, i: int, jobs: float) -> ClassRow:
    activities = slice(*np.searchsorted(network.activity_class, [i, i + 1]))
    schedule = network.arrival_schedules.get(i)
    return ClassRow(
        name=network.classes[i],
        servers=[network.servers[j] for j in network.server[activities]],
        service_times=network.service_time[activities],
        arrival_rate=span(schedule.values) if schedule else network.arrival_rate[i],
        holding_cost=network.holding_cost[i],
        jobs=jobs,
        onward=_onward(network, i),
        floor="; ".join(floor_of_class(network, i)),
    )


def _onward(network: Network, i: int) -> str:
    """Where a class's jobs go next, or nothing if they all leave."""
    routing, places = network.routing, []
    for k in range(routing.start[i], routing.start[i + 1]):
        share, target = routing.share[k], network.classes[routing.target[k]]
        places.append(f"{100 * share:.3g}% to {target}" if share < 1 else target)
    leaving = 1 - routing.staying[i]
    if places and leaving > SHARE_ROUNDING:
        places.append(f"{100 * leaving:.3g}% leave")
    return ", ".join(places)
