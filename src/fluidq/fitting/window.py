"""The part of a log that its two ends leave whole.

Near the start, a job that was already under way looks like an arrival in the middle of its route.
Near the end, an unfinished job looks like one that left, and long services are missing. So a margin
is left out at each end, as long as nearly any job's time in the system. Visits are then chosen by
when they began, and never by whether they finished, which would favour the short ones.
"""

from typing import NamedTuple, Self

import numpy as np

from fluidq.fitting.visits import Visits
from fluidq.support.arrays import Bools, Floats

# A margin is as long as this share of the jobs.
_COVERED_SHARE = 0.999
# But each margin takes at most this share of the log.
_WIDEST_MARGIN = 0.25
# Margins that cover less than this share of the jobs leave some bias.
_ENOUGH_SHARE = 0.98
# A log with fewer jobs has none to spare for margins.
_FEWEST_JOBS = 50


class Window(NamedTuple):
    """Visits count if they begin from `start` to `end`, and arrivals until `last_arrival`.

    Attributes:
        is_whole: Whether the log was too short for margins.
        is_narrow: Whether many jobs are longer than the margins.
    """

    start: float
    end: float
    last_arrival: float
    is_whole: bool = False
    is_narrow: bool = False

    @classmethod
    def of(cls, visits: Visits) -> Self:
        entered, seen = visits.arrived[visits.is_first], np.fmax(visits.arrived, visits.started)
        lengths = np.fmax(seen, visits.ended)[visits.is_last] - entered
        first, last = np.nanmin(visits.started), np.nanmax(seen)
        margin = min(np.quantile(lengths, _COVERED_SHARE), _WIDEST_MARGIN * (last - first))
        start, end = first + margin, last - margin
        inside = entered[(entered >= start) & (entered <= end)]
        if len(entered) >= _FEWEST_JOBS and len(np.unique(inside)) > 1:
            is_narrow = bool(np.mean(lengths <= margin) < _ENOUGH_SHARE)
            return cls(start, end, min(end, entered.max()), is_narrow=is_narrow)
        # n arrivals span n - 1 gaps, so one more is added, or the rate would be too high.
        gap = np.ptp(entered) / max(len(entered) - 1, 1) or lengths.max() or 1.0
        return cls(entered.min(), np.inf, entered.max() + gap, is_whole=True)

    def holds(self, times: Floats) -> Bools:
        return (times >= self.start) & (times <= self.end)
