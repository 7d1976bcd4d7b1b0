"""One run: its warm-up, its figures, and whether its queues kept growing."""

import math
from typing import Any, NamedTuple

import numpy as np

from fluidq.dispatch.table import Table
from fluidq.objective import Loss
from fluidq.simulation.calendar import NEXT
from fluidq.simulation.deadlock import Deadlock, deadlock_in
from fluidq.simulation.experiment import Experiment, require_few_events
from fluidq.simulation.figures import Figures
from fluidq.simulation.template import RunTemplate
from fluidq.simulation.time_scales import last_change
from fluidq.support.arrays import Floats, Ints

# After this many events, a backlog that has not moved for most of the run is taken to be stuck.
_IDLE_EVENTS = 100_000
# How often a run samples its queues, to judge their growth and to plot them
_SAMPLES = 256
# A repeating schedule is plotted as one period, with so many points.
_PHASES = 96
# Each of those points is a mean over at most so many periods.
_PERIODS = 200


class Replication(NamedTuple):
    """The figures are named as the estimates of a `Simulation` and of its products.

    Attributes:
        cut_short: Whether the network filled up, so that the run ended before its horizon.
    """

    figures: dict[str, Any]
    product_figures: dict[str, Any]
    events: int
    growing: bool
    cut_short: bool
    deadlock: Deadlock | None


class Profile(NamedTuple):
    """The figures of a run that are too many to keep for each, and are added up instead."""

    queues: Floats
    occupancy: list[Floats]
    service_levels: Floats

    def plus(self, other: "Profile") -> "Profile":
        occupancy = []
        for both in zip(self.occupancy, other.occupancy, strict=True):
            shorter, longer = sorted(both, key=len)
            longer[: len(shorter)] += shorter
            occupancy.append(longer)
        service_levels = self.service_levels + other.service_levels
        return Profile(self.queues + other.queues, occupancy, service_levels)


class Sampling(NamedTuple):
    """When a run looks at its queues. Stop k counts towards `times[row[k]]`, unless that is -1."""

    stops: Floats
    row: Ints
    times: Floats
    even: Ints  # the stops that are spread evenly over the whole run

    @classmethod
    def of(cls, experiment: Experiment) -> "Sampling":
        even, period = np.linspace(0, experiment.horizon, _SAMPLES + 1), experiment.period
        periods = np.zeros(0)
        if period:
            periods = np.arange(np.ceil(experiment.warmup / period), experiment.horizon // period)
        if not period or len(periods) < 2:
            return cls(even, np.arange(len(even)), even, np.arange(1, len(even)))
        times = np.arange(_PHASES) * period / _PHASES
        starts = period * periods[:: math.ceil(len(periods) / _PERIODS)]
        stops = np.r_[even[1:], (starts[:, None] + times).ravel()]
        row = np.r_[np.full(_SAMPLES, -1), np.tile(np.arange(_PHASES), len(starts))]
        order = np.argsort(stops, kind="stable")
        return cls(stops[order], row[order], times, np.flatnonzero(order < _SAMPLES))


def replicate(
    template: RunTemplate, sampling: Sampling, seed: np.random.SeedSequence
) -> tuple[Replication, Profile]:
    """Run once, and measure everything."""
    experiment, (stops, row, times, even) = template.experiment, sampling
    run, jobs_at = template.start(seed, percentiles=True), np.full(len(stops), np.nan)
    queues = np.zeros((len(times) + 1, len(experiment.state)))

    def sample(first: int, stop: int) -> None:
        for k in range(first, stop, _SAMPLES + 1):  # in parts, to bound the memory
            seen = run.through(stops[k : min(k + _SAMPLES + 1, stop)])
            jobs_at[k : k + len(seen)] = seen.sum(axis=1)
            np.add.at(queues, row[k : k + len(seen)], seen)

    first_measured = int(np.searchsorted(stops, experiment.warmup))
    sample(0, first_measured)
    run.warm_up(experiment.warmup)
    sample(first_measured, len(stops))

    figures, cut_short = Figures(template, run), bool(np.isnan(jobs_at[-1]))
    replication = Replication(
        figures=figures.of_network() | figures.of_classes() | figures.of_servers(),
        product_figures=figures.of_products(),
        events=int(run.sim.run["events"][0]),
        growing=cut_short or _kept_growing(jobs_at[even], experiment.state.sum()),
        cut_short=cut_short,
        deadlock=deadlock_in(experiment.network, run),
    )
    queues[row[np.isnan(jobs_at)]] = np.nan
    mean_queues = queues[:-1] / np.bincount(row[row >= 0])[:, None]
    return replication, Profile(mean_queues, figures.occupancy, figures.service_levels)


def mean_loss(
    template: RunTemplate, seeds: list[np.random.SeedSequence], table: Table | None = None
) -> tuple[Loss, Floats]:
    """Only what the objective makes of some runs, and the jobs at the end of the last."""
    experiment, values, lost, counts = template.experiment, [], [], np.zeros(1)
    for seed in seeds:
        run = template.start(seed, table)
        run.warm_up(experiment.warmup)
        last = run.through(np.array([experiment.horizon]))
        if not len(last) or deadlock_in(experiment.network, run):
            return Loss(math.inf, math.inf), run.sim.jobs
        figures = Figures(template, run)
        values.append(experiment.objective.value(figures.averages))
        lost.append(figures.lost)
        counts = counts + figures.service_levels.sum(axis=2)
    with np.errstate(invalid="ignore"):
        shortfall = experiment.objective.shortfall(counts[1] / counts[0], float(np.mean(lost)))
    return Loss(shortfall, float(np.mean(np.nan_to_num(values)))), last[0]


def clearing_time(template: RunTemplate, seed: np.random.SeedSequence) -> float:
    """When the last job leaves a network whose arrivals end, or the last that ever will."""
    run, experiment = template.start(seed), template.experiment
    stop = last_change(experiment.network) + experiment.network.service_time.max()
    while len(run.through(np.array([stop]))) and run.sim.run["jobs"][0]:
        # Shifts and outages go on for ever, though the jobs that are left wait for others.
        is_stuck = (
            run.sim.run["events"][0] > _IDLE_EVENTS + experiment.events
            and run.sim.classes["changed"].max() < stop / 4
            and not run.is_serving
        )
        if is_stuck or run.sim.calendar["time"][NEXT] == np.inf:
            break
        stop *= 2
        require_few_events(experiment.network, stop)
    return float(run.sim.classes["changed"].max())


def _kept_growing(jobs: Floats, backlog: float) -> bool:
    """Whether the second half never came back near the level of the first quarter.

    A settled run returns to that level again and again. Under steady growth, even the lowest point
    of the second half has risen four times as far as the first quarter's mean.
    """
    early, late = jobs[: len(jobs) // 4].mean(), jobs[len(jobs) // 2 :].min()
    return bool(late - early > max(1, (early - backlog) / 2))
