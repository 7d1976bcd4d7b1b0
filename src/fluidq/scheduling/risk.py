"""When the orders finish if times are random, and machines fail."""

import numpy as np

from fluidq.network import Network
from fluidq.network.book import Book
from fluidq.scheduling.search import Solution
from fluidq.simulation.book import BookSimulator
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.threads import thread_pool

# So many runs are made however short the time is, since fewer give no 90% date.
_FEWEST_RUNS = 10


def is_random(network: Network) -> bool:
    tasks = [task for server in network.floor.servers.values() for task in server.maintenance]
    varies = network.service_scv.any() or any(task.scv for task in tasks)
    return bool(varies or network.floor.has("delay_scv", "time_to_failure"))


def random_finishes(
    book: Book,
    solution: Solution,
    replications: int,
    seed: int,
    jobs: int | None,
    deadline: Deadline,
) -> Floats:
    """A row for each run, and a column for each order. Runs stop at the deadline.

    Of the jobs that wait for it, a free machine takes the one that comes first in the schedule.
    """
    simulator, seeds = BookSimulator(book), np.random.SeedSequence(seed).spawn(replications)

    def finishes(number: int) -> Floats | None:
        if number >= _FEWEST_RUNS and deadline.expired:
            return None
        return book.finishes(simulator.timetable(solution.priorities, seeds[number]))

    with thread_pool(jobs) as pool_map:
        return np.array([row for row in pool_map(finishes, range(replications)) if row is not None])
