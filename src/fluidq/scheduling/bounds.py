"""Values that no schedule of a book can beat. Each leaves out setups and maintenance."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fluidq.network import Network
from fluidq.network.book import ANY, Book
from fluidq.network.floor import batch_families
from fluidq.network.routing import solve_traffic
from fluidq.scheduling.capacity import capacities
from fluidq.scheduling.cost import ScheduleCost, holding_rates
from fluidq.solver.plan import Plan
from fluidq.support.arrays import Bools, Floats

# The share of a time that may be rounding
_ROUNDING = 1e-12


def least_machine_time(network: Network) -> Floats:
    """The machine time that a piece takes on each activity, in the largest batch of its family."""
    family, largest = batch_families(network), np.ones(len(network.classes))
    np.maximum.at(largest, family, network.floor.column("batch_size", len(family)))
    return network.service_time / largest[family[network.activity_class]]


def no_waiting_bound(book: Book, cost: ScheduleCost) -> float:
    """The cost if no job ever waited for a machine."""
    late = (np.maximum.reduceat(book.earliest_finish, cost.first_job) - cost.due).clip(min=0)
    holding = holding_rates(book)[0] @ (book.least_time + book.delay) if cost.name == "cost" else 0
    return float(cost.weight @ late + holding)


def fluid_bound(book: Book, plan: Plan) -> float:
    """The plan's bound on the holding cost, where any schedule is a fluid plan too. Else it is 0.

    Fluid moves on while it is served, and a job only when it is done. On average that is half a
    service later, which adds or saves the difference of the two classes' costs.
    """
    network = book.network
    is_fluid = network.floor.is_plain and not network.machine_schedules
    if not is_fluid or (plan.network.routing.share < 1).any() or book.not_before.max() > book.start:
        return 0.0
    if network.floor.has("waiting_cost") or book.is_fixed.any():
        return 0.0
    holding = holding_rates(book)[0]
    fall = holding - np.roll(holding, -1)
    fall[book.last] = holding[book.last]
    return float(plan.bound + fall @ np.where(fall > 0, book.least_time, book.most_time) / 2)


def one_server_bound(book: Book, latest: float) -> float:
    """The holding cost if only one server made jobs wait, for the server where that is highest.

    Smith's rule gives the least weighted sum of the mean times at which the jobs are worked on. A
    job ends no sooner than its mean time, and the rest of its route after its last visit.
    """
    network, release = book.network, book.of_jobs("release")
    rate = np.minimum.reduceat(holding_rates(book)[0], book.first)
    server = np.where(book.is_flexible, ANY, network.server[book.default_activity])
    time = book.size * least_machine_time(network)[book.default_activity]
    bound, heads = 0.0, server_windows(book)[0]
    for j, capacity in enumerate(capacities(book, latest)):
        visits = np.flatnonzero(server == j)
        work = np.bincount(book.job[visits], time[visits], len(rate))
        tail = np.full(len(rate), np.inf)
        np.minimum.at(tail, book.job[visits], (book.time_left - book.least_time)[visits])
        jobs = np.flatnonzero(work)
        jobs = jobs[np.argsort(-rate[jobs] / work[jobs])]
        work_before = capacity.until(heads[j]) + work[jobs].cumsum() - work[jobs]
        middle = capacity.reaching(work_before) + work[jobs] / (2 * network.most_machines[j])
        ends = book.earliest_finish.copy()
        ends[jobs] = middle + tail[jobs]
        bound = max(bound, float(rate @ (ends - release)))
    return bound


def makespan_bound(book: Book, fluid: Network, latest: float) -> float:
    """The earliest end, given that some schedule ends at `latest`.

    A server works only after its first job could reach it, and until its last could still finish.
    Weigh the servers in any way. Their weighted time in those windows must cover the weighted work,
    with each class on its cheapest server. Each server is tried alone, and then the best mixture.
    """
    network, m = book.network, len(book.network.servers)
    heads, tails = server_windows(book)
    offered = capacities(book, latest)
    pieces = np.bincount(book.job_class, book.size, len(network.classes))
    time = least_machine_time(network)

    def spare_time(end: float, weights: Floats, work: float) -> float:
        windows = [
            offered[j].between(heads[j], max(end - tails[j], heads[j]))
            for j in np.flatnonzero(weights)
        ]
        return float(weights[weights > 0] @ windows) - work

    bound = float((book.earliest + book.time_left).max())
    for weights in [*np.eye(m), _static_prices(fluid)]:
        weights = weights * np.isfinite(heads)
        cheapest = np.minimum.reduceat(weights[network.server] * time, book.first_activity[:-1])
        work = float(pieces @ cheapest)
        enough = latest
        while spare_time(bound, weights, work) < 0 and enough - bound > _ROUNDING * latest:
            middle = (bound + enough) / 2
            if spare_time(middle, weights, work) < -_ROUNDING * work:
                bound = middle
            else:
                enough = middle
    return bound


def server_windows(book: Book, chosen: Bools | bool = True) -> tuple[Floats, Floats]:
    """Each server's earliest start of a chosen operation, and the least time after one."""
    network = book.network

    def least_by_server(times: Floats) -> Floats:
        by_class = np.full(len(network.classes), np.inf)
        np.minimum.at(by_class, book.job_class, np.where(chosen, times, np.inf))
        by_server = np.full(len(network.servers), np.inf)
        np.minimum.at(by_server, network.server, by_class[network.activity_class])
        return by_server

    return least_by_server(book.earliest), least_by_server(book.time_left - book.least_time)


def _static_prices(fluid: Network) -> Floats:
    """The weights that give the most weighted work for a unit of weighted machine time."""
    n, m, activities = len(fluid.classes), len(fluid.servers), np.arange(len(fluid.server))
    if not fluid.is_flexible:
        return np.zeros(m)
    pieces = solve_traffic(fluid.routing, fluid.initial)
    time = fluid.service_time / np.median(fluid.service_time)
    # The columns are each class's price, and then each server's weight.
    entries = np.r_[np.ones(len(time)), -time]
    places = np.r_[activities, activities], np.r_[fluid.activity_class, n + fluid.server]
    cheapest = sparse.csr_array((entries, places), (len(time), n + m))
    total = np.r_[np.zeros(n), fluid.machines][None]
    result = linprog(np.r_[-pieces, np.zeros(m)], cheapest, np.zeros(len(time)), total, [1.0])
    return result.x[n:].clip(min=0) if result.success else np.zeros(m)
