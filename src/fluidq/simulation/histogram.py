"""Percentiles in bounded memory, from histograms with 16 buckets to each doubling of time.

A bucket keeps its least and its greatest time, and the others are taken to lie evenly between. A
fixed time is thus exact, and a smooth distribution is within about 0.1%.
"""

from typing import Any

import numpy as np

from fluidq.support.arrays import Floats, Ints, Records, record
from fluidq.support.compiled import inlined, kernel, routine

_BUCKET = record(count=np.int64, low=np.float32, high=np.float32)
# A float32's exponent and first four digits number its bucket. They span 2⁻¹⁴ to 2²⁶ units.
_SHIFT, _FIRST, _BUCKETS = 19, (127 - 14) * 16, 40 * 16


def new_histograms(count: int) -> Records:
    return np.zeros((count, _BUCKETS), _BUCKET)


@inlined
@routine
def add(histograms: Records, row: Any, time: float) -> None:
    """Count a time, given in units of a usual service."""
    short = np.float32(time)
    number = min(max(int(short.view(np.int32) >> _SHIFT) - _FIRST, 0), _BUCKETS - 1)
    bucket = histograms[np.uint64(row), np.uint64(number)]
    bucket.low = min(bucket.low, short) if bucket.count else short
    bucket.high = max(bucket.high, short)
    bucket.count += 1


@kernel
def add_all(histograms: Records, rows: Ints, times: Floats) -> None:
    for k in range(len(rows)):
        add(histograms, rows[k], times[k])


def merged(histograms: Records) -> Records:
    """One histogram of all the times in several."""
    whole, used = new_histograms(1), histograms["count"] > 0
    whole["count"], whole["high"] = histograms["count"].sum(axis=0), histograms["high"].max(axis=0)
    whole["low"] = histograms["low"].min(axis=0, where=used, initial=np.inf)
    return whole


@kernel
def quantiles(histograms: Records, shares: Floats) -> Floats:
    """Each histogram's rising quantiles, as NumPy defines them. An empty one has NaN."""
    result = np.zeros((len(histograms), len(shares)))
    for row in range(len(histograms)):
        total = 0
        for bucket in histograms[row]:
            total += bucket.count
        for k in range(len(shares)):
            rank = (total - 1) * shares[k]
            below, part = int(rank), rank - int(rank)
            result[row, k] = (1 - part) * _ranked(histograms, row, below)
            if part > 0:
                result[row, k] += part * _ranked(histograms, row, below + 1)
    return result


@routine
def _ranked(histograms: Records, row: int, rank: int) -> float:
    for k in range(_BUCKETS):
        bucket = histograms[row, k]
        if rank < bucket.count:
            return bucket.low + (bucket.high - bucket.low) * rank / max(bucket.count - 1, 1)
        rank -= bucket.count
    return np.nan
