"""The order in which servers took their classes, from who overtook whom."""

import numpy as np

from fluidq.fitting.visits import Visits, groups
from fluidq.support.arrays import Ints

# Each class at a server is compared with at most so many of that server's starts.
_MOST_STARTS = 20_000
# With fewer of its starts out of turn than this, a server is first come, first served.
_LEAST_OVERTAKING_SHARE = 0.02


def priority_ranks(visits: Visits, server: Ints, classes: int) -> Ints | None:
    """Each class's rank, from 0 for the one that goes first. None if none overtakes another."""
    wins = np.zeros(classes)
    has_priorities = False
    left_queue = visits.left_queue
    waited = groups(visits.step, classes, among=left_queue > visits.arrived)
    for served in groups(server, server.max() + 1, among=visits.is_served):
        starts = served[:: 1 + len(served) // _MOST_STARTS]
        steps, starter = np.unique(visits.step[starts], return_inverse=True)
        # How often the class of a row started while an earlier job of the column's class waited
        overtakes = np.zeros((len(steps), len(steps)))
        for passed, step in enumerate(steps):
            queue = waited[step][np.argsort(visits.arrived[waited[step]])]
            # At each start, the first of this class to arrive among those that still wait
            all_left_by = np.maximum.accumulate(left_queue[queue])
            head = np.searchsorted(all_left_by, visits.started[starts], "right")
            is_passed = np.r_[visits.arrived[queue], np.inf][head] < visits.arrived[starts]
            overtakes[:, passed] = np.bincount(starter, is_passed, len(steps))
        np.fill_diagonal(overtakes, 0)
        has_priorities |= bool(overtakes.sum() > _LEAST_OVERTAKING_SHARE * len(starts))
        wins[steps] += np.sign(overtakes - overtakes.T).sum(axis=1)
    return np.argsort(np.argsort(-wins, kind="stable")) if has_priorities else None
