"""A plan: the effort on each activity over time, with the proof of how good it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.solver.prices import machine_prices
from fluidq.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fluidq.display.plans import PlanChart
    from fluidq.display.prices import ServerPrice
    from fluidq.solver.sclp.bases import Bases

# By definition, a plan is exact when its cost is proved to be within this share of the optimum.
EXACT_GAP = 1e-9
# A plan is only a bound if its `uncounted_cost` is above this share of its cost. A judgement.
UNCOUNTED_SHARE = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """A feasible plan over N intervals, for a network of n classes and m activities.

    Attributes:
        times: The N + 1 breakpoints, from 0 to the horizon or to when the network is empty for
            good. A time stands twice where the costate jumps, as it may when a rate changes.
        effort: (N, m). The machines at work on each activity in each interval.
        states: (N + 1, n). The jobs in each class at each breakpoint; exactly 0 where empty.
        costate: (N + 1, n). The dual solution. Its first row is the marginal cost of a job.
        cost: The plan's total holding cost.
        bound: A cost that no plan can beat, proved by the costate.
        horizon: The finite horizon, or None if the plan drains the network.
        bases: The simplex method's result, for `solve(start=plan)`. Its contents are private.
    """

    network: Network
    robust: bool
    horizon: float | None
    times: Floats
    effort: Floats
    states: Floats
    costate: Floats
    cost: float
    bound: float
    bases: "Bases | None" = None

    def __repr__(self) -> str:
        quality = "exact" if self.exact else "not exact"
        doubt = "; only a bound, see simulate" if self.only_a_bound else ""
        return (
            f"<Plan: cost {self.cost:.10g}, gap {self.gap:.1e} ({quality}), "
            f"{len(self.effort)} intervals up to time {self.times[-1]:.6g}{doubt}>"
        )

    @property
    def gap(self) -> float:
        """How far the cost can be above the optimum, as a share of the cost."""
        return abs(self.cost - self.bound) / self.cost if self.cost else 0.0

    @property
    def exact(self) -> bool:
        """Whether the gap is at most 1e-9."""
        return self.gap <= EXACT_GAP

    @property
    def title(self) -> str:
        """What to call it, such as "optimal robust plan"."""
        kind = "robust plan" if self.robust else "plan"
        return f"optimal {kind}" if self.exact else kind

    @cached_property
    def uncounted_cost(self) -> float:
        """The cost of holding a job for each machine at work beyond its class's jobs.

        Only classes that can have several machines count: one machine cannot share out a job.
        """
        effort, holding_cost = self._pooled_effort(), self.network.holding_cost
        # The machines in excess of the jobs, which are linear in time within each interval
        at_start, at_end = effort - self.states[:-1], effort - self.states[1:]
        high, low = np.maximum(at_start, at_end).clip(min=0), np.minimum(at_start, at_end)
        share_positive = np.divide(high, high - low, out=np.ones_like(high), where=low < 0)
        mean_excess = share_positive * (high + low.clip(min=0)) / 2
        return float(np.diff(self.times) @ mean_excess @ holding_cost)

    @property
    def only_a_bound(self) -> bool:
        """Whether the plan gains much from more machines on a class than it has jobs.

        A whole job has one machine, so real costs will be well above `cost`. Use `simulate`.
        """
        if self.times[-1] == 0:  # no time passes, but the steady effort holds jobs
            return bool(self._pooled_effort()[0] @ self.network.holding_cost > 0)
        return self.uncounted_cost > UNCOUNTED_SHARE * self.cost

    @cached_property
    def capacity_prices_over_time(self) -> Floats:
        """(N + 1, servers). The fall in cost for each machine added for a unit of time.

        It has a row for each of the `times`, and is linear between them.
        """
        return machine_prices(self.network, self.robust, self.costate)

    @property
    def capacity_prices(self) -> Floats:
        """For each server, the fall in cost for each machine added throughout, at the margin.

        A whole machine saves at most so much, as the cost is convex. Where servers are tied as the
        bottleneck they share a price, which none earns alone. Trust it only if `exact`.
        """
        prices = self.capacity_prices_over_time
        return np.diff(self.times) @ (prices[:-1] + prices[1:]) / 2

    @property
    def emptying_times(self) -> Floats:
        """When each class empties for good. It is infinite for one that holds jobs at the end."""
        filled = self.states > 0
        after_last = len(filled) - filled[::-1].argmax(axis=0)
        return np.where(filled.any(axis=0), np.r_[self.times, np.inf][after_last], 0.0)

    def state_at(self, time: ArrayLike) -> Floats:
        """The jobs in each class: shape (n,) at one time, or (k, n) at k times."""
        moments = np.minimum(self._checked(time), self.times[-1])
        i = np.minimum(np.searchsorted(self.times, moments, "right"), len(self.effort)) - 1
        length = self.times[i + 1] - self.times[i]
        share = ((moments - self.times[i]) / np.where(length > 0, length, 1))[..., None]
        return (1 - share) * self.states[i] + share * self.states[i + 1]

    def effort_at(self, time: ArrayLike) -> Floats:
        """The effort from that time on. Once drained, it is what keeps the network empty."""
        i = np.searchsorted(self.times, self._checked(time), "right") - 1
        effort = self.effort.take(i, axis=0, mode="clip")
        if self.horizon is None:
            effort[i == len(self.effort)] = self.network.steady_effort(self.robust)
        return effort

    def plot(
        self, axes: "Sequence[Axes] | None" = None, *, until: float | None = None
    ) -> "tuple[Axes, Axes]":
        """Draw the queues and each server's schedule up to a time, and return those two axes."""
        from fluidq.display.plans import plot_plan

        return plot_plan(self.chart(until), axes)

    def chart(self, until: float | None = None) -> "PlanChart":
        """The data that `plot` draws."""
        from fluidq.display.plans import PlanChart

        if until is not None and not (isinstance(until, Real) and until > 0):
            raise InputError(f"until is {until!r}, and must be a time above 0.")
        caption = f"the {self.title}, of cost {self.cost:.6g}"
        if not self.exact:
            caption += f", NOT exact (gap {self.gap:.1e})"
        if until is None or until >= self.times[-1]:
            return PlanChart(self.network, self.times, self.effort, self.states, caption)
        times = np.r_[self.times[self.times < until], until]
        effort = self.effort[: len(times) - 1]
        return PlanChart(self.network, times, effort, self.state_at(times), caption)

    def dearest_servers(self) -> "list[ServerPrice]":
        """The capacity prices to show: none unless the plan is exact, and more than a bound."""
        from fluidq.display.prices import dearest_servers

        if not self.exact or self.only_a_bound:
            return []
        prices = self.capacity_prices, self.capacity_prices_over_time
        return dearest_servers(self.network, self.times, *prices)

    def _pooled_effort(self) -> Floats:
        """The machines at work on each class, or 0 for a class that cannot have several."""
        network = self.network
        first = np.searchsorted(network.activity_class, np.arange(len(network.classes)))
        pooled = np.add.reduceat(network.most_machines[network.server], first) > 1
        return np.add.reduceat(self.effort, first, axis=1) * pooled

    def _checked(self, time: ArrayLike) -> Floats:
        try:
            moments = np.asarray(time, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"a time must be a number, not {time!r}.") from None
        end = np.inf if self.horizon is None else self.horizon
        outside = moments[~((moments >= 0) & (moments <= end))]
        if outside.size:
            raise InputError(f"time {outside[0]:g} is outside the plan, which covers 0 to {end:g}.")
        return moments
