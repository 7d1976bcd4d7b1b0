"""The report's fluid trees, and its tables of servers and classes."""

from typing import NamedTuple

import numpy as np

from fluidq.control.rules import Rule
from fluidq.display.branches import Branch
from fluidq.display.network_words import (
    floor_of_class,
    floor_of_servers,
    machines_of,
    span,
    time_of,
)
from fluidq.network import Network
from fluidq.network.peaks import peak_loads
from fluidq.network.routing import SHARE_ROUNDING, main_routes
from fluidq.policy import BasePolicy
from fluidq.report.outline import DRAWN_TERMS, Clause, branches, clauses
from fluidq.support.arrays import Floats

# With more leaves than this in all, the page lists the servers, and unfolds only a small one.
_MOST_LEAVES_UNFOLDED = 48


class Outline(NamedTuple):
    """One tree, in both its shapes."""

    scope: str
    leaves: int
    depth: int
    clauses: list[Clause]
    root: Branch


class ServerTrees(NamedTuple):
    """The trees of one server, or of several that share them."""

    servers: tuple[str, ...]
    classes: list[str]
    outlines: list[Outline]
    unfolded: bool


def fluid_trees(policy: BasePolicy) -> list[ServerTrees]:
    network, rules = policy.network, policy.decider.rules()
    few = sum(rule.tree.leaves for rule in rules) <= _MOST_LEAVES_UNFOLDED
    example = min(rules, key=lambda rule: (rule.tree.leaves < 3, rule.tree.leaves)).servers
    found: dict[tuple[str, ...], ServerTrees] = {}
    for rule in rules:
        unfolded = few or rule.servers == example
        trees = found.setdefault(
            rule.servers, ServerTrees(rule.servers, _classes_of(network, rule), [], unfolded)
        )
        shapes = clauses(rule, network.classes), branches(rule, network.classes, DRAWN_TERMS)
        trees.outlines.append(Outline(rule.scope, rule.tree.leaves, rule.tree.depth, *shapes))
    return list(found.values())


def server_table(network: Network) -> dict[str, list[float | str]]:
    """The columns of the table of servers, by heading."""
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


def route_steps(network: Network) -> list[list[tuple[str, str]]]:
    """Each route, as its classes with their servers."""
    servers: list[list[str]] = [[] for _ in network.classes]
    for i, (_, server) in zip(network.activity_class, network.activities, strict=True):
        servers[i].append(server)
    routes = main_routes(network.routing, network.arrival_rate)
    return [[(network.classes[i], " or ".join(servers[i])) for i in route] for route in routes]


def class_rows(network: Network, state: Floats) -> list[dict[str, object]]:
    routing = network.routing
    rows: list[dict[str, object]] = []
    first = np.searchsorted(network.activity_class, np.arange(len(network.classes) + 1))
    for i, name in enumerate(network.classes):
        onward = [
            (f"{100 * routing.share[k]:.3g}% to " if routing.share[k] < 1 else "")
            + network.classes[routing.target[k]]
            for k in range(routing.start[i], routing.start[i + 1])
        ]
        if onward and (leaving := 1 - routing.staying[i]) > SHARE_ROUNDING:
            onward.append(f"{100 * leaving:.3g}% leave")
        activities, schedule = slice(first[i], first[i + 1]), network.arrival_schedules.get(i)
        arrivals = span(schedule.values) if schedule else network.arrival_rate[i]
        rows.append(
            {
                "name": name,
                "servers": [network.servers[j] for j in network.server[activities]],
                "times": network.service_time[activities],
                "numbers": [arrivals, network.holding_cost[i], state[i]],
                "next": ", ".join(onward),
                "floor": "; ".join(floor_of_class(network, i)),
            }
        )
    return rows


def _classes_of(network: Network, rule: Rule) -> list[str]:
    servers = [network.servers.index(server) for server in rule.servers]
    served = network.activity_class[np.isin(network.server, servers)]
    return [network.classes[i] for i in np.unique(served)]
