"""A network's simulated waits and times in the system, beside those of its log."""

import math
from typing import NamedTuple

import numpy as np

from fluidq.fitting.history import History
from fluidq.fitting.visits import groups
from fluidq.network import Network
from fluidq.network.durations import readable_duration
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.figures import ratio
from fluidq.simulation.results import Simulation
from fluidq.support.arrays import Floats
from fluidq.support.messages import listed

# The log is cut into so many spans of time, whose means give its intervals.
_BATCHES = 10
# A model agrees with its log to within this share, or within their intervals.
_TOLERANCE = 0.1
# Waits change steeply with the load, so they may differ by this share.
_WAIT_TOLERANCE = 0.25
# A gap in one class's wait matters only if it adds this share to the mean time in the system.
_LEAST_WAIT_SHARE = 0.02
# And a gap in the share that give up, only from this size
_LEAST_ABANDONED_GAP = 0.01
# A log whose interval is wider than this share of its mean can bear out no model.
_WIDEST_INTERVAL = 0.3
# With fewer jobs than this, such an interval is put down to their number.
_FEWEST_JOBS = 5 * _BATCHES


class LogAndModel(NamedTuple):
    """One mean in the log and in the model, each with the half-width of its 95% interval."""

    log: float
    log_ci95: float
    model: float = math.nan
    model_ci95: float = math.nan

    def differs(self, tolerance: float, least: float = 0) -> bool:
        """By more than a share of the log's mean, than `least`, and than chance."""
        noise = math.hypot(*np.nan_to_num([self.log_ci95, self.model_ci95]))
        return abs(self.model - self.log) > max(tolerance * self.log, least, noise)


class Comparison(NamedTuple):
    """
    Attributes:
        visits: The visits to each class, in the part of the log that was used.
        waiting_time: For each class. It includes the delay before it if the log does.
    """

    time_in_system: LogAndModel
    abandoned: LogAndModel
    waiting_time: dict[str, LogAndModel]
    visits: dict[str, int]
    jobs: int
    unstable: bool

    @property
    def error(self) -> float:
        """The gaps in all waits, as a share of the time in the system, and in the share lost."""
        if self.unstable or math.isnan(self.time_in_system.model):
            return math.inf
        waits = self.waiting_time
        gaps = np.nansum([n * abs(waits[c].model - waits[c].log) for c, n in self.visits.items()])
        lost = abs(self.abandoned.model - self.abandoned.log)
        return float(gaps / self.jobs / (self.time_in_system.log or 1) + lost)


class Observed:
    """The figures of a log, defined as a simulation defines them."""

    def __init__(self, history: History) -> None:
        visits, window = history.visits, history.window
        self._has_arrival_times = history.has_arrival_times
        entered, last = visits.arrived[visits.is_first], visits.select(visits.is_last)
        inside = window.holds(entered)
        self.jobs = int(inside.sum())
        lengths = np.where(last.is_served, last.ended - entered, np.nan)
        self.time_in_system = _mean(lengths[inside], entered[inside])
        self._abandoned = _mean(last.gave_up[inside].astype(np.float64), entered[inside])
        waits = visits.started - visits.arrived
        if not self._has_arrival_times:
            waits[visits.is_first] = np.nan
        of_class = groups(visits.step, len(history.classes), among=window.holds(visits.arrived))
        self._waits = [_mean(waits[places], visits.arrived[places]) for places in of_class]
        self.visits = dict(zip(history.classes, map(len, of_class), strict=True))

    def beside(self, result: Simulation) -> Comparison:
        network = result.network
        times, waits = result.time_in_system.samples, result.waiting_time.samples
        if not self._has_arrival_times:
            # The log then lacks each job's first wait, and its other waits include the delays.
            shares = network.arrival_rate / network.arrival_rate.sum()
            times = times - np.nan_to_num(waits) @ shares
            waits = waits + _delays_before(network)
        by_class = zip(network.classes, self._waits, waits.T, strict=True)
        return Comparison(
            time_in_system=_beside(self.time_in_system, times),
            abandoned=_beside(self._abandoned, result.abandoned.samples),
            waiting_time={name: _beside(wait, samples) for name, wait, samples in by_class},
            visits=self.visits,
            jobs=self.jobs,
            unstable=result.unstable,
        )


def verdict(comparison: Comparison, time_unit: str | None) -> tuple[bool | None, str]:
    """Whether the model agrees with the log, or None if that cannot be told, and why."""
    time = comparison.time_in_system
    is_precise = time.log_ci95 <= _WIDEST_INTERVAL * time.log
    if not is_precise and comparison.jobs < _FEWEST_JOBS:
        return None, "The log has too few jobs to test the model. Take it as a first draft."
    if math.isinf(comparison.error):
        return False, (
            "The model does not agree with the log: its queues grow without bound. "
            "Check its machines, and whether the log's own queues grew."
        )
    model, log = (readable_duration(mean, time_unit, 3) for mean in (time.model, time.log))
    change = f" ({time.model / time.log - 1:+.1%})" if time.log else ""
    times = f"Jobs spend {model} in the model and {log} in the log{change}."
    least = _LEAST_WAIT_SHARE * time.log * comparison.jobs
    differing = [
        name
        for name, wait in comparison.waiting_time.items()
        if wait.differs(_WAIT_TOLERANCE, least / max(comparison.visits[name], 1))
    ]
    faults = [f"The waits differ at {listed(differing)}."] if differing else []
    if (lost := comparison.abandoned).differs(_WAIT_TOLERANCE, _LEAST_ABANDONED_GAP):
        faults.append(f"{lost.model:.1%} give up in the model, and {lost.log:.1%} in the log.")
    if time.differs(_TOLERANCE):
        return False, " ".join(["The model does not agree with the log.", times, *faults])
    if faults:
        return False, " ".join(["The model agrees with the log only in part.", times, *faults])
    is_excused_by_noise = time._replace(log_ci95=0).differs(_TOLERANCE)
    if not is_precise or is_excused_by_noise:
        return None, f"The log varies too much to test the model. {times}"
    return True, f"The model agrees with the log. {times}"


def _mean(values: Floats, times: Floats) -> LogAndModel:
    """The log's mean. Its interval is by batch means, since successive jobs are alike."""
    values = values[np.argsort(times, kind="stable")]
    values = values[~np.isnan(values)]
    if len(values) < 2 * _BATCHES:
        return LogAndModel(float(values.mean()) if len(values) else math.nan, math.nan)
    batches = np.array([batch.mean() for batch in np.array_split(values, _BATCHES)])
    return LogAndModel(float(values.mean()), float(Estimate(batches).half_width))


def _beside(observed: LogAndModel, samples: Floats) -> LogAndModel:
    estimate = Estimate(samples)
    return observed._replace(model=float(estimate.mean), model_ci95=float(estimate.half_width))


def _delays_before(network: Network) -> Floats:
    """The mean delay of the jobs that come to each class from another."""
    routing, classes = network.routing, len(network.classes)
    delay = network.floor.column("delay", classes)
    flow = network.throughput[routing.source] * routing.share
    total = np.bincount(routing.target, flow, classes)
    delays = np.bincount(routing.target, flow * delay[routing.source], classes)
    return np.nan_to_num(ratio(delays, total))
