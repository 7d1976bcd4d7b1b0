"""A network as a separated continuous linear program, in units that make its numbers near one.

    minimise ∫ c'x dt   with   ẋ = λ − G v,   H v ≤ b,   x, v ≥ 0

The first controls are the activities' flows. A robust problem may have more controls and rows.
"""

from dataclasses import dataclass

import numpy as np

from fluidq.network import Network, Routing
from fluidq.solver.capacity import capacity_rows
from fluidq.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class FluidProblem:
    """A = [G; H] is given by its entries: `value` at (`row`, `control`). `supply` is [λ; b]."""

    classes: int
    activities: int
    controls: int
    activity_class: Ints
    row: Ints
    control: Ints
    value: Floats
    supply: Floats
    holding_cost: Floats
    upstream: Routing  # the routing, reversed
    time_unit: float
    cost_unit: float
    load: float  # the highest


def formulate(network: Network, robust: bool) -> FluidProblem:
    classes, routing = len(network.classes), network.routing
    machines = np.where(network.machines > 0, network.machines, 1)
    time_unit = float((network.service_time / machines[network.server]).max())
    cost_unit = float(network.holding_cost.max()) or 1.0
    class_of, onward = network.activity_class, routing.source != routing.target
    returning = np.bincount(routing.source[~onward], routing.share[~onward], classes)
    # An activity's column of G is that of its class, so a route has an entry for each activity.
    first = np.searchsorted(class_of, np.arange(classes + 1))
    route = np.repeat(np.flatnonzero(onward), np.diff(first)[routing.source[onward]])
    activity = first[routing.source[route]] + np.arange(len(route)) - np.searchsorted(route, route)
    capacity = capacity_rows(network, robust, time_unit)
    # A row's first entry is its preferred pivot, so a class's own activities come first.
    return FluidProblem(
        classes=classes,
        activities=len(class_of),
        controls=int(capacity.control.max()) + 1,
        activity_class=class_of,
        row=np.r_[class_of, routing.target[route], classes + capacity.row],
        control=np.r_[np.arange(len(class_of)), activity, capacity.control],
        value=np.r_[1 - returning[class_of], -routing.share[route], capacity.value],
        supply=np.r_[network.arrival_rate * time_unit, capacity.limit],
        holding_cost=network.holding_cost / cost_unit,
        upstream=_reversed(routing),
        time_unit=time_unit,
        cost_unit=cost_unit,
        load=float((network.worst_case_loads if robust else network.loads).max()),
    )


def _reversed(routing: Routing) -> Routing:
    order = np.argsort(routing.target, kind="stable")
    start = np.searchsorted(routing.target[order], np.arange(len(routing.start)))
    return Routing(start, routing.source[order], routing.share[order])


def scaled(problem: FluidProblem, state: Floats, horizon: float | None) -> tuple[Floats, Floats]:
    """Each state in units of its largest buffer, and the unit of time that keeps rates the same."""
    size = state.max(axis=-1, keepdims=True)
    size[size == 0] = (horizon or 1.0) / problem.time_unit
    return state / size, size[..., 0] * problem.time_unit
