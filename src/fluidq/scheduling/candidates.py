"""The priorities that a search may start from: the plain rules, and ways to follow a plan."""

from collections.abc import Iterator

import numpy as np

from fluidq.network.book import Book
from fluidq.network.floor import setup_of
from fluidq.simulation.book import Priorities

# An operation runs ahead of the plan by these multiples of the time that its job still needs. That
# keeps a safety stock before the bottlenecks.
_LEADS = (2.0, 0.0, 1.0, 4.0)
# A run of one setup covers these shares of the plan's time.
_RUN_LENGTHS = (0.03, 0.1, 0.3, 0.01, 1.0)
# Flexible servers that choose their own jobs search one long queue, which is slow beyond so many.
_MOST_JOBS_TO_CHOOSE = 3000


def has_long_queues(book: Book) -> bool:
    """Whether each operation should be given its server in advance."""
    return book.network.is_flexible and len(book.first) > _MOST_JOBS_TO_CHOOSE


def plain_rules(book: Book) -> dict[str, Priorities]:
    """Those that rank an operation once and for all. A free server takes any job that it can do."""
    keys = {
        "least work left": book.time_left,
        "first come, first served": np.zeros(len(book)),
        "most work left": -book.time_left,
        "shortest processing time": book.least_time,
    }
    due = book.of_jobs("due")[book.job]
    if np.isfinite(due).any():
        due = due.clip(max=due[np.isfinite(due)].max() + book.time_left.max())
        keys |= {"earliest due date": due, "least slack": due - book.time_left}
    return {name: Priorities(values) for name, values in keys.items()}


def with_leads(book: Book, plan: Priorities) -> Iterator[Priorities]:
    for lead in _LEADS:
        yield plan._replace(keys=plan.keys - lead * book.time_left)
    if plan.activity is not None and not has_long_queues(book):
        yield Priorities(plan.keys)


def in_runs(book: Book, plan: Priorities) -> Iterator[Priorities]:
    """Within each stretch of time, the operations of one setup follow the first of them."""
    network, span = book.network, np.ptp(plan.keys)
    if not (network.floor.has_setups and span > 0):
        return
    setups = [setup_of(network, i) for i in range(len(network.classes))]
    has_setup = np.array([name is not None for name in setups])[book.job_class]
    setup = np.unique([name or "" for name in setups], return_inverse=True)[1][book.job_class]
    group = network.server_group[network.server[book.default_activity]]
    shortest = book.least_time[book.size > 0].min()
    for share in _RUN_LENGTHS:
        stretch = ((plan.keys - plan.keys.min()) / (share * span)).astype(np.int64)
        label = (stretch * len(setups) + setup) * len(network.servers) + group
        run = np.unique(label, return_inverse=True)[1]
        first = np.full(len(book), np.inf)
        np.minimum.at(first, run, plan.keys)
        within_run = (plan.keys - first[run]) / span * shortest
        yield plan._replace(keys=np.where(has_setup, first[run] + within_run, plan.keys))
