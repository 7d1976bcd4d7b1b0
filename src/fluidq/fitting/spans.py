"""Spans of time, such as the services or the waits at one server."""

from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints


class Spans(NamedTuple):
    starts: Floats
    ends: Floats

    def count_at(self, times: Floats) -> Ints:
        """How many hold each time. A span holds its start, and not its end."""
        begun = np.searchsorted(np.sort(self.starts), times, "right")
        return begun - np.searchsorted(np.sort(self.ends), times, "right")
