"""A policy's effort, carried over to a network whose rates differ from those it learned.

The three steps are those of Bertsimas and Kim: convert, rescale and project. A robust policy may
also use its spare capacity: what it keeps for slow service, and does not need at the actual rates.
"""

from collections.abc import Sequence
from itertools import zip_longest

import daqp
import numpy as np

from fluidq.control.balance import ROUNDING
from fluidq.control.base import FluidControl
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats
from fluidq.support.messages import counted, quote
from fluidq.trees import Tree

# The projection meets its constraints to within this share of the largest effort.
# Less effort is a rounded zero.
_PRECISION = 1e-13
# A server is full if its use is above this share. The rest is the solver's rounding.
_FULL = 1 - 1e-7
# Scaling up and projecting undo each other in part, so they alternate until the effort moves by
# less than this share.
_SETTLED = 1e-4
_MOST_FILLS = 20


class Transferred(FluidControl):
    """A control, run on other rates than those it was learned for.

    Args:
        actual: A network without schedules, whose numbers hold in place of the control's.
        shift: The control's network, with the machines and arrival rates of one moment.
        use_spare: Whether a robust control uses the capacity that it keeps for slow service.
    """

    def __init__(
        self,
        control: FluidControl,
        actual: Network | None,
        shift: Network | None = None,
        use_spare: bool = False,
    ) -> None:
        learned, use_spare = shift or control.network, use_spare and control.robust
        super().__init__(actual or learned, control.robust)
        self._control, self._shift, self._transfer = control, shift, None
        if actual or use_spare:
            self._transfer = Transfer(learned, self.network, control.robust, use_spare)

    def carry(self, states: Floats, effort: Floats) -> Floats:
        """What becomes of the control's effort in these states."""
        if self._shift:
            effort = self._control.on_shift(self._shift, states, effort)
        return self._transfer(states, effort) if self._transfer else effort

    def decide(self, states: Floats) -> tuple[Floats, Bools]:
        return self.feedback(states)[0], np.zeros(len(states), dtype=bool)

    def feedback(self, states: Floats) -> tuple[Floats, Floats]:
        effort, lasts = self._control.feedback(states)
        return self.carry(states, effort), lasts

    def switching_trees(self) -> Sequence[Tree]:
        return self._control.switching_trees()


class Transfer:
    """Turns the effort of a policy for the `learned` network into effort for the `actual` one."""

    def __init__(
        self, learned: Network, actual: Network, robust: bool, use_spare: bool = False
    ) -> None:
        require_same_layout(learned, actual)
        self._learned, self._use_spare = learned, use_spare
        self.actual, time = actual, actual.service_time
        # A robust policy prescribes flows, and a nominal one shares of each server.
        if robust:
            self._factor = time / learned.service_time
        else:
            self._factor = _ratio(actual.machines, learned.machines)[actual.server]
        self._serves, self._takes, self._feeds = effort_matrices(actual)

    def __call__(self, states: Floats, effort: Floats) -> Floats:
        """For (k, n) states, effort that overdraws no server and drains no empty buffer."""
        actual, empty = self.actual, states == 0
        carried = effort * self._factor * (actual.machines > 0)[actual.server]
        carried = self._feasible(
            carried / np.maximum(self._use(carried), 1)[:, actual.server], empty
        )
        if self._use_spare:
            self._fill(carried, empty, _worst_use(self._learned, effort) > _FULL)
        return carried

    def _use(self, effort: Floats) -> Floats:
        return _ratio(effort @ self._serves.T, self.actual.machines)

    def _fill(self, effort: Floats, empty: Bools, full: Bools) -> None:
        """Scale up, in place, the servers that are `full` in the worst case, and project again."""
        rows = np.arange(len(effort))
        for _ in range(_MOST_FILLS):
            use = self._use(effort[rows])
            scale = np.where(full[rows] & (use > 0), use, 1)[:, self.actual.server]
            filled = self._feasible(effort[rows] / scale, empty[rows])
            moved = np.abs(filled - effort[rows]).max(axis=1) > _SETTLED * filled.max(axis=1)
            effort[rows] = filled
            if not len(rows := rows[moved]):
                return

    def _feasible(self, effort: Floats, empty: Bools) -> Floats:
        """The effort, projected in each state where it would drain an empty buffer."""
        inflow = self.actual.arrival_rate + effort @ self._feeds.T
        drains = empty & (effort @ self._takes.T > inflow * (1 + ROUNDING))
        for row in np.flatnonzero(drains.any(axis=1)):
            effort[row] = self._projected(effort[row], empty[row])
        return effort

    def _projected(self, effort: Floats, empty: Bools) -> Floats:
        """The feasible effort at the least Euclidean distance."""
        actual, identity = self.actual, np.eye(len(effort))
        drains = (self._takes - self._feeds)[empty]
        scale = np.linalg.norm(drains, axis=1)
        rows = np.vstack([-identity, self._serves, drains / scale[:, None]])
        limits = np.r_[np.zeros(len(effort)), actual.machines, actual.arrival_rate[empty] / scale]
        unit = 2.0 ** np.ceil(np.log2(effort.max() or 1))  # DAQP's tolerance is absolute
        limits = limits / unit
        nearest, _, status, _ = daqp.solve(
            identity, -effort / unit, rows, limits, primal_tol=_PRECISION
        )
        if status != 1:
            raise ArithmeticError(
                f"the projection of an effort failed, with DAQP's status {status}"
            )
        works = (nearest > _PRECISION) & (actual.machines > 0)[actual.server]
        return self._trimmed(np.where(works, unit * nearest, 0.0), empty)

    def _trimmed(self, effort: Floats, empty: Bools) -> Floats:
        """Take off what rounding left above an empty buffer's inflow, which may be tiny."""
        for _ in range(len(empty)):
            inflow, outflow = self.actual.arrival_rate + self._feeds @ effort, self._takes @ effort
            over = empty & (outflow > inflow * (1 + ROUNDING))
            if not over.any():
                break
            share = np.divide(inflow, outflow, out=np.ones(len(over)), where=over)
            effort *= share[self.actual.activity_class]
        return effort


def effort_matrices(network: Network) -> tuple[Floats, Floats, Floats]:
    """What one machine on each activity uses of each server, takes from each class, and feeds."""
    routing, time = network.activity_routing, network.service_time
    serves = np.equal.outer(np.arange(len(network.servers)), network.server) * 1.0
    takes = np.equal.outer(np.arange(len(network.classes)), network.activity_class) / time
    feeds = np.zeros(takes.shape)
    feeds[routing.target, routing.source] = routing.share / time[routing.source]
    return serves, takes, feeds


def _worst_use(network: Network, effort: Floats) -> Floats:
    """The share of each server that each effort takes, if its costliest delays all occur."""
    delay = effort * (network.service_time_deviation / network.service_time)
    use = np.zeros((len(effort), len(network.servers)))
    for j, activities in enumerate(network.server_activities):
        spent = np.clip(network.uncertainty_budget[j] - np.arange(len(activities)), 0, 1)
        longest_first = -np.sort(-delay[:, activities], axis=1)
        use[:, j] = effort[:, activities].sum(axis=1) + longest_first @ spent
    return _ratio(use, network.machines)


def _ratio(amount: Floats, machines: Floats) -> Floats:
    """An amount for each machine, or 0 at a server that has none."""
    return np.divide(amount, machines, out=np.zeros(amount.shape), where=machines > 0)


def require_same_layout(learned: Network, other: Network) -> None:
    """Numbers and routing may differ, but not the classes, their order or their servers."""
    hint = "Both need the same classes in the same order, on the same servers."
    if len(other.classes) != len(learned.classes):
        raise InputError(
            f"it has {counted(len(other.classes), 'class')}, where the policy has "
            f"{len(learned.classes)}. {hint}"
        )
    for pair in zip_longest(learned.activities, other.activities):
        if pair[0] != pair[1]:
            ours, theirs = map(_describe, pair)
            raise InputError(f"it has {theirs}, where the policy has {ours}. {hint}")


def _describe(activity: tuple[str, str] | None) -> str:
    return "class {} on server {}".format(*map(quote, activity)) if activity else "no more"
