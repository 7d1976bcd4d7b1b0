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
    left_queue = np.where(visits.gave_up, visits.ended, visits.started)
    of_class = groups(np.where(left_queue > visits.arrived, visits.step, -1), classes)
    for places in groups(np.where(visits.is_served, server, -1), server.max() + 1):
        starts = places[:: 1 + len(places) // _MOST_STARTS]
        steps, local = np.unique(visits.step[starts], return_inverse=True)
        overtakes = np.zeros((len(steps), len(steps)))
        for b, step in enumerate(steps):
            waited = of_class[step][np.argsort(visits.arrived[of_class[step]])]
            # At each start, the first of this class to arrive among those that still wait
            latest = np.maximum.accumulate(left_queue[waited])
            first = np.searchsorted(latest, visits.started[starts], "right")
            is_passed = np.r_[visits.arrived[waited], np.inf][first] < visits.arrived[starts]
            overtakes[:, b] = np.bincount(local, is_passed & (local != b), len(steps))
        has_priorities |= bool(overtakes.sum() > _LEAST_OVERTAKING_SHARE * len(starts))
        wins[steps] += np.sign(overtakes - overtakes.T).sum(axis=1)
    return np.argsort(np.argsort(-wins, kind="stable")) if has_priorities else None
