"""The servers' rows H v ≤ b, nominal or robust.

A robust server must cope when any Γ of its activities take their longer service time τ + τ̃:

    Σ τ v + max { Σ z τ̃ v : 0 ≤ z ≤ 1, Σ z ≤ Γ } ≤ b

Where that set of z has few corners, each gets a row. Otherwise the maximum is replaced by its dual,
Σ α + Γ β with α + β ≥ τ̃ v (Bertsimas and Sim, 2004). That is compact, but its free choices of α and
β cost steps.
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.support.arrays import Floats, Ints

# The most corners that get a row each. A judgement.
MAX_CORNERS = 20


class Rows(NamedTuple):
    row: Ints
    control: Ints
    value: Floats
    limit: Floats


class _Row(NamedTuple):
    control: Ints
    value: Floats
    limit: float


def capacity_rows(network: Network, robust: bool, time_unit: float) -> Rows:
    """The rows as shares of each server's capacity. Those of the dual form, with limit 0, lead."""
    staffed = network.machines[network.server] > 0
    unit = time_unit * np.where(staffed, network.machines[network.server], 1)
    time, delay = network.service_time / unit, network.service_time_deviation / unit
    order = np.argsort(network.server, kind="stable")
    rows: list[_Row] = []
    controls = len(network.server)
    for activities in np.split(order, np.flatnonzero(np.diff(network.server[order])) + 1):
        uncertain = np.flatnonzero(delay[activities])
        server = network.server[activities[0]]
        budget = min(network.uncertainty_budget[server], len(uncertain)) if robust else 0.0
        if not staffed[activities[0]]:
            rows.append(_Row(activities, time[activities], 0.0))
        elif _count_corners(len(uncertain), budget) <= MAX_CORNERS:
            for z in _corners(len(activities), uncertain, budget):
                rows.append(_Row(activities, time[activities] + z * delay[activities], 1.0))
        else:
            rows.extend(
                _dual_form(activities, time[activities], delay[activities], budget, controls)
            )
            controls += len(uncertain) + 1
    rows.sort(key=lambda row: row.limit)
    return Rows(
        np.repeat(np.arange(len(rows)), [len(row.control) for row in rows]),
        np.concatenate([row.control for row in rows]),
        np.concatenate([row.value for row in rows]),
        np.array([row.limit for row in rows]),
    )


def _count_corners(uncertain: int, budget: float) -> int:
    whole = int(budget)
    return comb(uncertain, whole) * (uncertain - whole if budget > whole else 1)


def _corners(size: int, uncertain: Ints, budget: float) -> Iterator[Floats]:
    """Each way to spend the whole budget: on some activities in full, and on one more in part."""
    whole = int(budget)
    for slowed in combinations(uncertain, whole):
        z = np.zeros(size)
        z[list(slowed)] = 1
        if budget == whole:
            yield z
        else:
            for partly in np.setdiff1d(uncertain, slowed):
                yield z + (budget - whole) * (np.arange(size) == partly)


def _dual_form(
    activities: Ints, time: Floats, delay: Floats, budget: float, first: int
) -> Iterator[_Row]:
    uncertain = np.flatnonzero(delay)
    alphas, beta = first + np.arange(len(uncertain)), first + len(uncertain)
    for alpha, k in zip(alphas, uncertain, strict=True):
        yield _Row(np.array([alpha, beta, activities[k]]), np.array([-1, -1, delay[k]]), 0.0)
    yield _Row(np.r_[activities, alphas, beta], np.r_[time, np.ones(len(alphas)), budget], 1.0)
