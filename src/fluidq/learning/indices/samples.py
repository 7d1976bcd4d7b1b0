"""Training samples: states, each with the true worth of effort on every activity.

A policy's excess cost is the integral, along its path, of the optimal effort's worth less that of
its effort. So states are drawn by their share of a path's cost, and worth is divided by the cost
rate. The mean loss over such states then estimates the excess as a share of the cost.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidq.control.indices import greedy_index, index_of
from fluidq.learning.oracle import Columns, Oracle
from fluidq.learning.planes import ExactPlanes, plane_columns
from fluidq.network import Network
from fluidq.solver import Plan
from fluidq.support.arrays import Floats, Ints

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# By the costate alone, it is free to fill a buffer that should wait empty: the loss is of second
# order. So it is charged as if the jobs waited there for this share of their mean time to leave.
_WAIT_SHARE = 0.03
# A plan's later states together get this weight, and its first gets 1. The policy strays from them.
_LATER_WEIGHT = 0.4
# States are weighed by holding costs of at least this share of the highest, so free jobs drain too.
_LEAST_COST = 1e-3
# An index of this share of a typical one means "only if there is nothing else to do".
_LAST_RESORT = 1e-3
# Beyond this many plans, the steps of tuning shrink,
_MANY_PLANS = 24_000
# with this power of their number.
_STEP_POWER = 0.75


class TrainingSamples(NamedTuple):
    """In `states[s]`, an effort loses `best[s] - worth[s] @ effort`.

    `plan` numbers the solves, and `cost` is that of the whole plan. A sample's loss has been
    multiplied by its `share`, which is less for the later states of a plan.
    """

    states: Floats
    worth: Floats
    best: Floats
    plan: Ints
    cost: Floats
    share: Floats

    def take(self, rows: NDArray | slice) -> "TrainingSamples":
        return TrainingSamples._make(column[rows] for column in self)

    @property
    def plans(self) -> int:
        """The number of solves that these come from."""
        return len(np.unique(self.plan))

    @property
    def step_scale(self) -> float:
        """Scales the steps of tuning. Trees of many plans are fine, and long steps spoil them."""
        return float(min(1.0, _MANY_PLANS / max(self.plans, 1)) ** _STEP_POWER)

    def join(self, other: "TrainingSamples") -> "TrainingSamples":
        other = other._replace(plan=other.plan + self.plan.max(initial=-1) + 1)
        return TrainingSamples._make(map(np.concatenate, zip(self, other, strict=True)))


def training_samples(
    oracle: Oracle, starts: Floats, points: int, stage: str, planes: ExactPlanes | None = None
) -> TrainingSamples:
    """Solve from each start, and keep it and `points` later states of its plan.

    Any `planes` are told of the plans' switches.
    """
    reader = partial(_read_with_planes if planes else _read_plan, points)
    columns = oracle.read(starts, reader, stage)
    if planes:
        planes.take_from(columns)
    return TrainingSamples(plan=columns.pop("origin"), **columns)


def cost_rates(network: Network) -> Floats:
    """The holding costs by which states are drawn and weighed. None is zero."""
    return np.maximum(network.holding_cost, _LEAST_COST * (network.holding_cost.max() or 1.0))


def index_units(network: Network) -> Floats:
    """The size of a typical index, for each activity."""
    return np.asarray(cost_rates(network).mean() / network.service_time)


def least_indices(network: Network) -> Floats:
    """A floor above 0 where service does not raise the holding cost, since idling cannot pay.

    It often loses nothing either, so the samples alone would not keep the index from turning.
    """
    return np.where(greedy_index(network) > 0, _LAST_RESORT * index_units(network), -np.inf)


def importance_sample(size: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """About `count` rows, drawn in proportion to `size`, and how many rows each stands for."""
    if len(size) <= count:
        return np.arange(len(size)), np.ones(len(size))
    chance = size / size.max() if size.any() else np.ones(len(size))
    for _ in range(4):  # capping chances at 1 lowers their sum, so they are scaled again
        chance = np.minimum(1, chance * (count / chance.sum()))
    drawn = np.flatnonzero(rng.random(len(size)) < chance)
    return drawn, 1 / chance[drawn]


def _read_with_planes(points: int, plan: Plan) -> Columns:
    return _read_plan(points, plan) | plane_columns(plan)


def _read_plan(points: int, plan: Plan) -> Columns:
    network, rates = plan.network, cost_rates(plan.network)
    if not plan.states[0].any():
        none = plan.times[:0]
        rows = {"states": plan.states[:0], "worth": plan.effort[:0]}
        return rows | {"best": none, "cost": none, "share": none}
    # The digits of the plan's length serve as a random offset that needs no seed.
    offset = np.frexp(plan.times[-1])[0] * 1e4 % 1
    shares = np.r_[0, (np.arange(points) + offset) / points]
    interval, part = _where_spent(plan, rates, shares)
    states, costate = (
        (1 - part) * rows[interval] + part * rows[interval + 1]  # exactly 0 where both ends are
        for rows in (plan.states, plan.costate)
    )
    lengths = np.diff(plan.times)[interval, None]
    # c + ẏ, the multiplier of x ≥ 0, is the cost rate of a job in a buffer that should be empty.
    multiplier = (
        network.holding_cost + (plan.costate[interval + 1] - plan.costate[interval]) / lengths
    )
    cost_rate = states @ rates
    wait = _WAIT_SHARE * np.sum(costate * states, axis=1) / (2 * cost_rate)
    price = costate + wait[:, None] * np.where(states == 0, multiplier.clip(min=0), 0)
    share = np.r_[1, np.full(points, _LATER_WEIGHT / points)]
    worth = index_of(network, price) * (share / cost_rate)[:, None]
    return {
        "states": states / states.sum(axis=1, keepdims=True),
        "worth": worth,
        "best": np.sum(worth * plan.effort[interval], axis=1),
        "cost": np.full(len(states), plan.cost),
        "share": share,
    }


def _where_spent(plan: Plan, rates: Floats, shares: Floats) -> tuple[Ints, Floats]:
    """Where a plan has run up these shares of its cost: the intervals, and how far into each."""
    cost_rate = plan.states @ rates
    spent = np.r_[0, np.cumsum(np.diff(plan.times) * (cost_rate[:-1] + cost_rate[1:]))]
    interval = np.minimum(np.searchsorted(spent, shares * spent[-1], "right"), len(spent) - 1) - 1
    part = (shares * spent[-1] - spent[interval]) / (spent[interval + 1] - spent[interval])
    return interval, part[:, None]
