"""A quick surrogate for the closed-loop cost, fully compiled, for searches that run many paths.

A step ends at the next event, as in `simulate_fluid`, but it has a least length. So where the true
path slides along a plane, this one zigzags across it, which costs little more. It may also leap
over a thin trap, so these costs only guide a search, and `simulate_fluid` judges its result.
"""

from functools import partial

import numpy as np

from fluidq.control.balance import SparseRows
from fluidq.control.indices import IndexTable, IndexTrees
from fluidq.control.tableau import value_of
from fluidq.learning.indices.basis import Basis, follow, new_basis, reoptimise, set_index
from fluidq.learning.indices.parameters import table_of, vector_of
from fluidq.learning.indices.samples import cost_rates
from fluidq.support.arrays import Floats
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees.forest import time_in_leaves

# The values below are judgements, and benchmarks/short_policies.py tests them as a whole.
# At first, the least step moves this share of the jobs. It lengthens as they drain, since less cost
# is then at stake, and as the steps add up.
_LEAST_STEP = 0.02
# A step passes its plane by this share of the least step.
_OVERSHOOT = 1e-4
# The least step has doubled after this many steps for each class.
_STEPS_TO_DOUBLE = 20
# A path that takes this many steps for each class does not drain.
_MOST_STEPS = 160
# A path ends with this share of its jobs left. The cost to come goes with its square.
_DRAINED = 0.01
# Below this share of its terms, a slope or a queue is the rounding error of a zero.
_ROUNDING = 1e-9
# The starts in one task
_CHUNK = 32
# A path that does not drain is given this cost, which can still be compared with another.
_UNDRAINED = 1e100
# One start's log ratio is clipped here, so that no outlier decides a comparison.
_MOST_LOG_RATIO = 0.1


def surrogate_costs(policy: IndexTrees, starts: Floats, map: Map) -> Floats:
    """The cost from each start."""
    chunks = np.array_split(starts, len(starts) // _CHUNK + 1)
    return np.concatenate(list(map(partial(_unperturbed_costs, policy), chunks)))


def log_ratios(cost: Floats, before: Floats) -> Floats:
    """The logarithm of each start's cost over its cost before, clipped.

    A difference of logarithms would round differently in other units, and a search magnifies that.
    """
    return np.asarray(np.log(cost / before).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO))


def perturbed_costs(
    policy: IndexTrees, table: IndexTable, vectors: Floats, starts: Floats
) -> Floats:
    """The cost from each start, with the indices and weights of that row of `vectors`."""
    stop_if_cancelled()
    network, vector = policy.network, np.empty(vectors.shape[1])
    first = np.searchsorted(network.activity_class, np.arange(len(network.classes)))
    arrays = new_basis(policy), table_of(table, vector), vector
    return _costs(*arrays, network.service_time[first], cost_rates(network), vectors, starts)


def _unperturbed_costs(policy: IndexTrees, starts: Floats) -> Floats:
    vectors = np.tile(vector_of(policy.table), (len(starts), 1))
    return perturbed_costs(policy, policy.table, vectors, starts)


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
    cost = first_jobs = 0.0
    steps_to_double = _STEPS_TO_DOUBLE * len(state)
    for number in range(_MOST_STEPS * len(state)):
        follow(basis, table, state)
        if not _fill_in_slope(basis, basis.lp.rows, unit, state, slope):
            for a in range(len(table.fallback)):
                set_index(basis, a, table.fallback[a])
            reoptimise(basis)
            _fill_in_slope(basis, basis.lp.rows, unit, state, slope)
        jobs, speed, empties = 0.0, 0.0, np.inf
        lasts = time_in_leaves(table.forest, state, slope)
        for i in range(len(state)):
            jobs, speed = jobs + state[i], speed + abs(slope[i])
            if slope[i] < 0:
                empties = min(empties, state[i] / -slope[i])
            elif slope[i] > 0 and state[i] == 0:
                lasts = 0.0
        if number == 0:
            first_jobs = jobs
        if jobs <= _DRAINED * first_jobs:
            return cost
        least = _LEAST_STEP * (1 + number / steps_to_double) * np.sqrt(jobs * first_jobs) / speed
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
def _fill_in_slope(
    basis: Basis, rows: SparseRows, unit: Floats, state: Floats, slope: Floats
) -> bool:
    """Returns whether some buffer falls. A row of flow balance is `unit` times a slope."""
    falls = False
    for i in range(len(state)):
        row = basis.lp.first_balance + i
        rise = size = rows.limit[row]
        for k in range(rows.start[row], rows.start[row + 1]):
            flow = rows.value[k] * value_of(basis.tableau, rows.variable[k])
            rise, size = rise - flow, size + abs(flow)
        slope[i] = 0.0
        if rise > _ROUNDING * size:
            slope[i] = rise / unit[i]
        elif rise < -_ROUNDING * size and state[i] > 0:
            slope[i], falls = rise / unit[i], True
    return falls
