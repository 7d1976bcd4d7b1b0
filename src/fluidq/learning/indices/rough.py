"""Rough costs of the closed loop, compiled from end to end, for searches that run many paths.

A step ends at the next event, as in `simulate_fluid`, but it has a least length. So where the true
path slides along a plane, this one zigzags across it, which costs little more. It may also leap
over a thin trap, so these costs only guide a search, and `simulate_fluid` judges its result.
"""

from functools import partial

import numpy as np

from fluidq.control.balance import Rows
from fluidq.control.indices import IndexTable, IndexTrees
from fluidq.control.tableau import value_of
from fluidq.learning.indices.basis import Basis, follow, new_basis, set_index, settle
from fluidq.learning.indices.numbers import table_of, vector_of
from fluidq.learning.indices.samples import cost_rates
from fluidq.support.arrays import Floats
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees.forest import time_in_leaves

# The values below are judgements, and benchmarks/short_policies.py tests them as a whole.
# At first, the least step moves this share of the jobs. It lengthens as they drain, since less cost
# is then at stake, and as the steps add up. A plane is passed by this share of the least step.
_LEAST_STEP, _OVERSHOOT = 0.02, 1e-4
# The least step has doubled after this many steps a class, and a path gets this many times those.
_PATIENCE, _MOST_STEPS = 20, 8
# A path ends with this share of its jobs left. The cost to come goes with its square.
_DRAINED = 0.01
# Below this share of its terms, a slope or a queue is the rounding error of a zero.
_ROUNDING = 1e-9
# The starts in one task
_CHUNK = 32
# A path that does not drain is given this cost, which can still be compared with another.
_UNDRAINED = 1e100
# The most that one start counts in a comparison, as a share of its cost
_MOST_RISE = 0.1


def costs_from(policy: IndexTrees, starts: Floats, map: Map) -> Floats:
    """The cost from each start."""
    chunks = np.array_split(starts, len(starts) // _CHUNK + 1)
    return np.concatenate(list(map(partial(_own_costs, policy), chunks)))


def rises(cost: Floats, before: Floats) -> Floats:
    """The share by which each start's cost has risen, within a bound.

    A difference of logarithms would round differently in other units, and a search magnifies that.
    """
    return np.asarray(np.log(cost / before).clip(-_MOST_RISE, _MOST_RISE))


def rough_costs(policy: IndexTrees, table: IndexTable, vectors: Floats, starts: Floats) -> Floats:
    """The cost from each start, with the indices and weights of that row of `vectors`."""
    stop_if_cancelled()
    network, vector = policy.network, np.empty(vectors.shape[1])
    first = np.searchsorted(network.activity_class, np.arange(len(network.classes)))
    arrays = new_basis(policy), table_of(table, vector), vector
    return _costs(*arrays, network.service_time[first], cost_rates(network), vectors, starts)


def _own_costs(policy: IndexTrees, starts: Floats) -> Floats:
    vectors = np.tile(vector_of(policy.table), (len(starts), 1))
    return rough_costs(policy, policy.table, vectors, starts)


@kernel
def _costs(
    basis: Basis,
    table: IndexTable,
    vector: Floats,
    unit: Floats,
    rates: Floats,
    vectors: Floats,
    starts: Floats,
) -> Floats:
    costs, state, slope = np.empty(len(starts)), np.empty(len(unit)), np.empty(len(unit))
    for s in range(len(starts)):
        for k in range(len(vector)):
            vector[k] = vectors[s, k]
        for i in range(len(state)):
            state[i] = starts[s, i]
        costs[s] = _cost(basis, table, unit, rates, state, slope)
    return costs


@inlined
@routine
def _cost(
    basis: Basis, table: IndexTable, unit: Floats, rates: Floats, state: Floats, slope: Floats
) -> float:
    cost, at_first, patience = 0.0, 0.0, _PATIENCE * len(state)
    for number in range(_MOST_STEPS * patience):
        follow(basis, table, state)
        if not _fill_in_slope(basis, basis.lp.rows, unit, state, slope):
            for a in range(len(table.fallback)):
                set_index(basis, a, table.fallback[a])
            settle(basis)
            _fill_in_slope(basis, basis.lp.rows, unit, state, slope)
        jobs, speed, empties, lasts = 0.0, 0.0, np.inf, time_in_leaves(table.forest, state, slope)
        for i in range(len(state)):
            jobs, speed = jobs + state[i], speed + abs(slope[i])
            if slope[i] < 0:
                empties = min(empties, state[i] / -slope[i])
            elif slope[i] > 0 and state[i] == 0:
                lasts = 0.0
        at_first = at_first if number else jobs
        if jobs <= _DRAINED * at_first:
            return cost
        least = _LEAST_STEP * (1 + number / patience) * np.sqrt(jobs * at_first) / speed
        time = min(empties, max(lasts + _OVERSHOOT * least, least))
        if not time < np.inf:
            break
        for i in range(len(state)):
            after = state[i] + time * slope[i]
            cost += time * rates[i] * (state[i] + after) / 2
            state[i] = after if after > _ROUNDING * jobs else 0.0
    return _UNDRAINED


@inlined
@routine
def _fill_in_slope(basis: Basis, rows: Rows, unit: Floats, state: Floats, slope: Floats) -> bool:
    """Returns whether some buffer falls. A row of flow balance is `unit` times a slope."""
    falls = False
    for i in range(len(state)):
        row = basis.lp.first_balance + i
        rise = size = rows.limit[row]
        for k in range(rows.start[row], rows.start[row + 1]):
            flow = rows.value[k] * value_of(basis.tableau, rows.variable[k])
            rise, size = rise - flow, size + abs(flow)
        moves = rise > _ROUNDING * size or (rise < -_ROUNDING * size and state[i] > 0)
        slope[i], falls = rise / unit[i] if moves else 0.0, falls or (moves and rise < 0)
    return falls
