"""Whether decisions are optimal. Any optimal control counts, and not only the solver's.

An effort with slope d loses cost at the rate c'x + V'(x; d), where V is the optimal cost. The
costate is V's gradient on the non-empty classes, so it gives that rate for an effort that leaves
the empty buffers empty. For one that fills a buffer it gives only a lower bound. If that bound is
zero, the state is moved a little way along d and solved again, and there the rate is exact.
"""

import numpy as np

from fluidq.control.base import FluidControl
from fluidq.control.comparison import Controls, distinct_rows
from fluidq.control.unsure import UnsureStates
from fluidq.learning.oracle import Oracle, Samples
from fluidq.policy import RegionAccuracy
from fluidq.support.arrays import Bools, Floats
from fluidq.support.deadline import Deadline

# The state moves for this share of the time until a buffer would empty. A tie that ends sooner
# counts as wrong. A judgement.
_STEP = 0.01


def score(
    oracle: Oracle,
    decider: FluidControl,
    states: Floats,
    region: str,
    unsure: UnsureStates | None = None,
    deadline: Deadline | None = None,
) -> RegionAccuracy | None:
    """Test a decider on fresh states. One outside its region counts as wrong.

    States whose plans are not exact, or not in time, are left out. If that is all of them, there
    is no score.
    """
    samples = oracle.label(states, "Testing", deadline)
    if not len(samples.states):
        return None
    right, controls = is_right(oracle, decider, samples), Controls(oracle.network)
    first, _ = distinct_rows(controls.levels(samples.effort))
    commonest = np.broadcast_to(samples.effort[first[0]], samples.effort.shape)
    to_solver = None if unsure is None else unsure.holds(samples.states)
    return RegionAccuracy(
        region=region,
        states=len(right),
        accuracy=float(right.mean()),
        commonest_share=float(np.mean(_verdicts(controls, samples, commonest)[0])),
        controls=len(first),
        solver_share=None if to_solver is None else float(to_solver.mean()),
        accuracy_with_solver=None if to_solver is None else float(np.mean(right | to_solver)),
    )


def is_right(oracle: Oracle, control: FluidControl, samples: Samples) -> Bools:
    """Whether the control decides in each sample's state, and does so optimally."""
    effort, outside = control.decide(samples.states)
    effort[outside] = samples.effort[outside]
    return is_optimal(oracle, samples, effort) & ~outside


def is_optimal(oracle: Oracle, samples: Samples, effort: Floats) -> Bools:
    """Whether each effort is optimal in its sample's state. It must fit the servers' capacity."""
    controls = Controls(oracle.network)
    optimal, doubtful = _verdicts(controls, samples, effort)
    if len(rows := np.flatnonzero(doubtful)):
        moved = _moved(samples.states[rows], controls.slope(effort[rows]))
        later = oracle.label(moved, "Checking ties")
        rows = rows[later.origin]
        optimal[rows] = _verdicts(controls, later, effort[rows])[0]
    return optimal


def _verdicts(controls: Controls, samples: Samples, effort: Floats) -> tuple[Bools, Bools]:
    """Which efforts are surely optimal, and which the costate cannot judge."""
    change = controls.change(samples.effort, effort)
    on_empty = controls.slope(effort) * (samples.states == 0)
    activities = np.arange(effort.shape[1])
    price, _ = controls.judge(samples.states, samples.costate, change, activities)
    lossless = (price == 0) & (on_empty >= 0).all(axis=1)
    optimal = ~change.any(axis=1) | (lossless & ~on_empty.any(axis=1))
    return optimal, lossless & ~optimal


def _moved(states: Floats, slope: Floats) -> Floats:
    lasts = np.divide(states, -slope, out=np.full(states.shape, np.inf), where=slope < 0)
    time = np.minimum(lasts.min(axis=1), states.sum(axis=1) / np.abs(slope).sum(axis=1))
    return states + _STEP * time[:, None] * slope
