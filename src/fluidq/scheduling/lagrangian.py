"""A bound from prices on machine time: the Lagrangian relaxation of the servers' capacities.

Let each server charge a price for its time, and let every job choose its own cheapest timetable, as
if it were alone. The jobs' costs and charges, less the worth of all the machine time, are a lower
bound whatever the prices (Luh and Hoitomt, 1993). The fluid plan's dual gives good prices for the
holding cost. Unlike the plan, the bound then counts the time that a whole job spends on each step.

Prices never rise with time here. So an operation that pauses pays no less than one that runs
straight up to the same end, and a start is cheapest at the end of its cell of the grid.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fluidq.control.indices import index_of
from fluidq.network.book import Book
from fluidq.scheduling.bounds import least_machine_time, server_windows
from fluidq.scheduling.capacity import capacities
from fluidq.scheduling.cost import ScheduleCost, holding_rates
from fluidq.solver.plan import Plan
from fluidq.support.arrays import Floats, Ints, Records, record
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.deadline import Deadline

# The cells of the grid times the distinct operations, which takes a few milliseconds for each step
# of the search. A job's cost is understated by about one cell.
_WORK = 1_000_000
_FEWEST_CELLS = 50
_MOST_CELLS = 20_000
# The subgradient method halves its step after so many steps with no gain, down to the least step.
_PATIENCE = 12
_LEAST_STEP = 1e-4
# Each direction keeps this share of the last, which damps the zigzag.
_MOMENTUM = 0.7

# Jobs that are alike. Each costs `rate` for a unit of waiting, and `weight` for a unit of lateness.
_KIND = record(
    first=np.int64,
    last=np.int64,
    jobs=np.float64,
    rate=np.float64,
    weight=np.float64,
    slack=np.float64,
)


class _Steps(NamedTuple):
    """The book's operations, and the network's activities."""

    job_class: Ints
    size: Ints
    earliest: Floats
    least_time: Floats
    first_activity: Ints
    server: Ints
    time: Floats
    machine_share: Floats


def lagrangian_bound(
    book: Book,
    cost: ScheduleCost,
    plan: Plan | None,
    value: float,
    horizon: float,
    deadline: Deadline,
) -> float:
    """Some schedule has this `value` and ends at the `horizon`. Both guide the search."""
    kinds, constant = _kinds(book, cost)
    operations = max(int((kinds["last"] - kinds["first"] + 1).sum()), 1)
    relaxation = _Relaxation(book, kinds, horizon, _WORK // operations)
    return constant + relaxation.ascend(relaxation.prices_of(plan), value - constant, deadline)


def _kinds(book: Book, cost: ScheduleCost) -> tuple[Records, float]:
    """The kinds of job after their last fixed operations, and the cost if none waits further."""
    finish, rate, constant = book.earliest_finish, np.zeros(len(book.last)), 0.0
    if cost.name == "cost":
        holding = holding_rates(book)[0]
        rate = np.minimum.reduceat(holding, book.first)
        constant = float(rate @ (finish - book.of_jobs("release")))
        constant += float((holding - rate[book.job]) @ (book.least_time + book.delay))
    # A group's lateness is at least the mean of its jobs'.
    group = cost.job_group
    weight = (cost.weight / np.bincount(group))[group]
    slack = np.where(weight > 0, cost.due[group] - finish, np.inf)
    after_fixed = np.where(book.is_fixed, np.arange(len(book)) + 1, book.first[book.job])
    first = np.maximum.reduceat(after_fixed, book.first)

    example, count = {}, Counter[tuple]()
    for job, last in enumerate(book.last.tolist()):
        route = book.job_class[first[job] : last + 1].tobytes()
        kind = route, book.job_size[job], finish[job], rate[job], weight[job], slack[job]
        example[kind] = job
        count[kind] += 1
    rows = [
        (first[j], book.last[j], count[kind], rate[j], weight[j], slack[j])
        for kind, j in example.items()
    ]
    return np.array(rows, _KIND), float(constant)


class _Relaxation:
    """Prices are constant within each cell of a grid, which runs from the book's start."""

    def __init__(self, book: Book, kinds: Records, horizon: float, cells: int) -> None:
        network = book.network
        self._kinds, self._unlimited = kinds, list(network.floor.unlimited)
        cells = min(max(cells, _FEWEST_CELLS), _MOST_CELLS)
        self._times, self._cell = np.linspace(0, horizon - book.start, cells + 1, retstep=True)
        self._steps = _Steps(
            job_class=book.job_class,
            size=book.size,
            earliest=book.earliest - book.start,
            least_time=book.least_time,
            first_activity=book.first_activity,
            server=network.server.copy(),
            time=network.service_time.copy(),
            machine_share=least_machine_time(network) / network.service_time,
        )
        # Fixed operations pay nothing, so the time before the first free one is not for sale.
        heads = server_windows(book, ~book.is_fixed)[0]
        times = np.maximum(book.start + self._times, heads[:, None])
        offered = capacities(book, horizon)
        self._capacity = np.diff([capacity.until(times[j]) for j, capacity in enumerate(offered)])

    def prices_of(self, plan: Plan | None) -> Floats:
        """A server's price is how fast its best activity lowers the costate."""
        prices = np.zeros(self._capacity.shape)
        if plan is not None:
            middles, index = self._times[1:] - self._cell / 2, index_of(plan.network, plan.costate)
            for a, j in enumerate(plan.network.server):
                prices[j] = np.maximum(prices[j], np.interp(middles, plan.times, index[:, a]))
            prices[self._unlimited] = 0
        return np.maximum.accumulate(prices[:, ::-1], axis=1)[:, ::-1]

    def value(self, prices: Floats) -> tuple[float, Floats]:
        """The bound, and by how much the jobs overuse each server in each cell."""
        worth = np.c_[np.zeros(len(prices)), prices.cumsum(axis=1) * self._cell]
        used = np.zeros(prices.shape)
        paid = _cheapest_timetables(self._kinds, self._steps, worth, float(self._cell), used)
        return paid - float((prices * self._capacity).sum()), used - self._capacity

    def ascend(self, prices: Floats, target: float, deadline: Deadline) -> float:
        """The subgradient method with Polyak's step, on the falls in price from cell to cell."""
        falls = -np.diff(prices, append=0.0)
        best, step, failures, direction = -np.inf, 1.0, 0, np.zeros(falls.shape)
        while step > _LEAST_STEP:
            value, excess = self.value(falls[:, ::-1].cumsum(axis=1)[:, ::-1])
            failures = 0 if value > best else failures + 1
            best = max(best, value)
            if failures == _PATIENCE:
                step, failures = step / 2, 0
            direction = _MOMENTUM * direction + excess.cumsum(axis=1)
            direction[(falls == 0) & (direction < 0)] = 0
            if best >= target or deadline.expired or not direction.any():
                break
            falls = (falls + step * (target - value) / (direction**2).sum() * direction).clip(min=0)
        return best


@kernel
def _cheapest_timetables(
    kinds: Records, steps: _Steps, worth: Floats, cell: float, used: Floats
) -> float:
    """What all the jobs pay. `worth` has each server's prices, summed up to each time of the grid.

    A job's state is the time that it has waited so far, in cells. `to_go[k, w]` is the least that
    it pays from its step k on, if it has waited at least w cells.
    """
    cells, total = used.shape[1], 0.0
    most_steps = (kinds.last - kinds.first).max() + 1
    to_go = np.empty((most_steps + 1, cells))
    for kind in kinds:
        count = kind.last - kind.first + 1
        for w in range(cells):
            to_go[count, w] = kind.rate * w * cell + kind.weight * max(w * cell - kind.slack, 0.0)
        for k in range(count - 1, -1, -1):
            least = np.inf
            for w in range(cells - 1, -1, -1):
                paid = _best_start(steps, kind.first + k, w, worth, cell, to_go[k + 1])[0]
                least = min(least, paid)
                to_go[k, w] = least
        total += kind.jobs * to_go[0, 0]

        w = 0
        for k in range(count):
            operation = kind.first + k
            while w + 1 < cells and to_go[k, w + 1] == to_go[k, w]:
                w += 1
            _, a, following = _best_start(steps, operation, w, worth, cell, to_go[k + 1])
            start = steps.earliest[operation] / cell + w + 1
            end = start + steps.size[operation] * steps.time[a] / cell
            for c in range(int(start), min(int(end) + 1, cells)):
                time = cell * (min(end, c + 1) - max(start, c))
                used[steps.server[a], c] += kind.jobs * steps.machine_share[a] * time
            w = following
    return total


@inlined
@routine
def _best_start(
    steps: _Steps, operation: int, w: int, worth: Floats, cell: float, later: Floats
) -> tuple[float, int, int]:
    """The least to pay from a start in a cell, its activity, and the cells waited after it."""
    i, best = steps.job_class[operation], (np.inf, 0, 0)
    start = steps.earliest[operation] / cell + w + 1
    for a in range(steps.first_activity[i], steps.first_activity[i + 1]):
        time, j = steps.size[operation] * steps.time[a], steps.server[a]
        charge = _worth_at(worth, j, start + time / cell) - _worth_at(worth, j, start)
        following = min(w + int((time - steps.least_time[operation]) / cell), len(later) - 1)
        paid = steps.machine_share[a] * charge + later[following]
        if paid < best[0]:
            best = paid, a, following
    return best


@inlined
@routine
def _worth_at(worth: Floats, j: int, position: float) -> float:
    if position >= worth.shape[1] - 1:
        return worth[j, -1]
    c = int(position)
    return worth[j, c] + (position - c) * (worth[j, c + 1] - worth[j, c])
