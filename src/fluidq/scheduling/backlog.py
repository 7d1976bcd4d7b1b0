"""Following the fluid plan as a rule for a network's initial jobs, when times are random."""

import numpy as np

from fluidq.network import Network
from fluidq.network.book import Order
from fluidq.scheduling.candidates import in_runs, with_leads
from fluidq.scheduling.cost import cost_of
from fluidq.scheduling.jobs import book_of
from fluidq.scheduling.tracking import fluid_network, tracking
from fluidq.simulation.book import BookSimulator, Priorities
from fluidq.simulation.estimate import Estimate
from fluidq.solver import solve
from fluidq.support.threads import thread_pool

# The runs that choose how to follow the plan, and then those that measure the choice
_CHOOSING_RUNS = 8
_MEASURING_RUNS = 40
# Randomness blurs the plan by more than this gap.
_PLAN_GAP = 0.01


def cost_of_following(network: Network, seed: int, jobs: int | None) -> Estimate | None:
    """The total cost of clearing the initial jobs.

    It is None where a schedule would not run the same jobs at the same costs as `simulate` does:
    with branches, products or shifts. Any other feature that it lacks raises `InputError`.
    """
    if (network.routing.share < 1).any() or network.floor.products or network.is_scheduled:
        return None
    counts = np.rint(network.initial).astype(np.int64)
    orders = [Order(network.classes[i], "", i, counts[i]) for i in np.flatnonzero(counts).tolist()]
    book = book_of(network, orders)
    simulator, cost = BookSimulator(book), cost_of(book, "cost")
    plan = tracking(book, solve(fluid_network(book), gap=_PLAN_GAP))
    seeds = np.random.SeedSequence(seed).spawn(_CHOOSING_RUNS + _MEASURING_RUNS)

    with thread_pool(jobs) as pool_map:

        def costs(priorities: Priorities, runs: list[np.random.SeedSequence]) -> Estimate:
            timetables = pool_map(lambda run: simulator.timetable(priorities, run), runs)
            return Estimate(np.array([cost.of(timetable) for timetable in timetables]))

        candidates = [*with_leads(book, plan), *in_runs(book, plan)]
        best = min(candidates, key=lambda candidate: costs(candidate, seeds[:_CHOOSING_RUNS]).mean)
        return costs(best, seeds[_CHOOSING_RUNS:])
