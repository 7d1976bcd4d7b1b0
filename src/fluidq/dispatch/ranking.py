"""The compiled form of a rule that ranks single jobs, by their own times and by the queues.

A job's score is linear in its times and in a few *signals*, which follow the jobs that wait. With m
servers and n classes they are, in order:

    m   each server's work: the time that each machine needs for the jobs that wait there
    m   its congestion, work / (work + unit), which is 0 when it starves and near 1 when it is full
    n   each class's log(1 + jobs that wait)
    n   how full the next batch of each family is
    n   the jobs that wait in each class
    n   the jobs that wait in each family
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Record, Records, record
from fluidq.support.compiled import inlined, routine

_u4, _f8 = np.uint32, np.float64
# What one more waiting job of a class changes: the places of its signals, and the `time` it adds.
QUEUE = record(
    work=_u4,
    congestion=_u4,
    logarithm=_u4,
    fill=_u4,
    jobs=_u4,
    family=_u4,
    time=_f8,
    unit=_f8,
    batch_size=_f8,
)
# An activity's constant and `parts[first:stop]`, and its weights on a job's own data. `to_go` is
# the share of the route's time that is left, and `time_left` that time. `time_needed` adds to it an
# allowance for the later waits.
JOB_FORMULA = record(
    first=_u4,
    stop=_u4,
    constant=_f8,
    wait=_f8,
    until_due=_f8,
    behind=_f8,
    late=_f8,
    tied=_f8,
    slack=_f8,
    log_ratio=_f8,
    log_weight=_f8,
    to_go=_f8,
    time_left=_f8,
    time_needed=_f8,
)
SIGNAL_PART = record(signal=_u4, weight=_f8)


class Ranking(NamedTuple):
    """It is empty in a rule that ranks only classes."""

    queues: Records
    formulas: Records
    parts: Records


def no_ranking() -> Ranking:
    return Ranking(np.zeros(0, QUEUE), np.zeros(0, JOB_FORMULA), np.zeros(0, SIGNAL_PART))


def signal_count(servers: int, classes: int) -> int:
    return 2 * servers + 4 * classes


@inlined
@routine
def count_waiting(queue: Record, signals: Floats, jobs: float) -> None:
    """Bring the signals up to date when jobs join a class's queue or, if negative, leave it."""
    signals[queue.work] = work = max(signals[queue.work] + jobs * queue.time, 0.0)
    signals[queue.congestion] = work / (work + queue.unit)
    signals[queue.jobs] += jobs
    signals[queue.logarithm] = math.log(1 + signals[queue.jobs])
    if queue.batch_size > 1:
        signals[queue.family] += jobs
        signals[queue.fill] = signals[queue.family] % queue.batch_size / queue.batch_size


@inlined
@routine
def class_score(formula: Record, parts: Records, signals: Floats) -> float:
    """What all the jobs of a class have in common."""
    score = formula.constant
    for k in range(formula.first, formula.stop):
        score += parts[k].weight * signals[parts[k].signal]
    return score


@inlined
@routine
def job_score(
    formula: Record,
    now: float,
    queued: float,
    entered: float,
    due: float,
    tied: bool,
    log_weight: float,
) -> float:
    """What a job's own data add. It is `behind` an even pace from its entry to its due date."""
    behind = now - due + formula.to_go * (due - entered)
    score = formula.wait * (now - queued) + formula.until_due * (due - now)
    score = score + formula.behind * behind + formula.late * max(behind, 0.0) + formula.tied * tied
    score += formula.slack * max(due - now - formula.time_needed, 0.0)
    if formula.log_ratio != 0:
        score += formula.log_ratio * math.log(max((due - now) / formula.time_left, 1.0))
    return score + formula.log_weight * log_weight
