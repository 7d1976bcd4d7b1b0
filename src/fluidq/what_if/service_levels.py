"""Each shift's service levels, from as many runs as it takes to tell them from their targets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.network.schedule import whole_periods
from fluidq.network.stability import is_overloaded
from fluidq.simulation.deadlock import deadlock_in
from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.experiment import Experiment, experiment_of
from fluidq.simulation.figures import Figures, ratio
from fluidq.simulation.template import RunTemplate
from fluidq.simulation.time_scales import event_rate, last_change, time_scales
from fluidq.support.arrays import Bools, Floats
from fluidq.support.threads import Map
from fluidq.what_if.roster import Roster

# The usual events of a run, after its warm-up
_RUN_EVENTS = 100_000
# A warm-up is at least this share of that.
_LEAST_WARMUP = 0.05
# And at most this many times as long, as near a load of 1 it would have no end.
_MOST_WARMUP = 2.0
# A run is measured for at least so many of its warm-ups.
_WARMUPS_MEASURED = 5
# The first runs, of usual length. They are doubled until the question is decided.
_FIRST_RUNS = 8
# The most runs of usual length, at an effort of 1
_MOST_RUNS = 256
# A shorter run takes as long as one of so many events, because of the time to set it up.
_SETUP_EVENTS = 4000
# A level is clear of its target beyond so many half-widths. They are more than one, since many
# levels are looked at many times.
_CLEAR = 1.5


class Levels(NamedTuple):
    """Each target's measured `level`, and its `margin` above the share that it asks for.

    The margin is infinite where no job arrived, and minus infinity in an overloaded network.
    """

    level: Estimate
    margin: Floats

    @property
    def missed(self) -> Bools:
        return self.margin < 0

    @property
    def is_clear(self) -> Bools:
        """Whether more runs would leave the margin's sign as it is."""
        return np.isinf(self.margin) | (abs(self.margin) >= _CLEAR * self.level.half_width)

    @property
    def clearly_missed(self) -> Bools:
        return self.missed & self.is_clear


@dataclass(frozen=True)
class Sampler:
    """Measures networks that differ from the roster's in their machines."""

    roster: Roster
    discipline_on: Callable[[Network], Discipline]
    preemptive: bool | None
    seed: int
    effort: float
    pool_map: Map
    on_measured: Callable[[], None]

    def measure(
        self, network: Network, is_decided: Callable[[Levels], bool], stream: int = 0
    ) -> Levels:
        """Calls with one `stream` share their random numbers."""
        shares = np.array([target.share for target in self.roster.targets])
        overloaded = Levels(Estimate(np.full((2, len(shares)), np.nan)), shares - np.inf)
        if is_overloaded(network):
            return overloaded
        experiment, rule = self.experiment(network), self.discipline_on(network).rule
        template = RunTemplate(experiment.under(rule), rule.table)
        runs_per_usual = _RUN_EVENTS / max(experiment.events, _SETUP_EVENTS)
        batch = max(round(_FIRST_RUNS * runs_per_usual * min(self.effort, 1)), _FIRST_RUNS)
        most = _MOST_RUNS * runs_per_usual * self.effort
        seeds = np.random.SeedSequence(self.seed, spawn_key=(stream,))
        counts: list[Floats | None] = []
        while True:
            counts += self.pool_map(partial(self._count, template), seeds.spawn(batch))
            if any(run is None for run in counts):
                return overloaded
            level = _pooled(np.array(counts))
            levels = Levels(level, np.where(np.isnan(level.mean), np.inf, level.mean - shares))
            batch = min(len(counts), math.floor(most - len(counts)))
            if batch <= 0 or is_decided(levels):
                self.on_measured()
                return levels

    def experiment(self, network: Network) -> Experiment:
        """A run of whole cycles, which is long enough for this network to settle."""
        roster, warmup = self.roster, 0.0
        length = roster.cycle
        if not roster.runs_once:
            usual = _RUN_EVENTS / event_rate(roster.network)
            settling = time_scales(network, network.initial).settling - last_change(network)
            length = usual * min(self.effort, 1)
            warmup = min(max(2 * settling, _LEAST_WARMUP * length), _MOST_WARMUP * usual)
            period = None if roster.is_steady else roster.cycle
            warmup = whole_periods(warmup, period)
            length = whole_periods(max(length, _WARMUPS_MEASURED * warmup), period)
        experiment = experiment_of(network, self.preemptive, None, warmup + length, warmup)
        return replace(experiment, named_streams=True, interval_count=roster.intervals)

    def _count(self, template: RunTemplate, seed: np.random.SeedSequence) -> Floats | None:
        """Each target's arrivals in one run, and those in time. None if it filled up or locked."""
        roster, run = self.roster, template.start(seed)
        run.warm_up(template.experiment.warmup)
        reached = run.through(np.array([template.experiment.horizon]))
        if not len(reached) or deadlock_in(template.experiment.network, run):
            return None
        job_class, start, end, _ = np.array(roster.targets).T
        first, stop = np.rint(np.array([start, end]) / roster.cycle * roster.intervals).astype(int)
        # Two cycles, for a shift that runs on into the next
        counts = np.tile(Figures(template, run).service_levels, 2)
        totals = np.pad(counts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        classes = job_class.astype(int)
        return totals[:, classes, stop] - totals[:, classes, first]


def _pooled(counts: Floats) -> Estimate:
    """The share of all runs' arrivals, with the interval of a ratio estimator.

    A mean of each run's share would flatter: a run with few arrivals has short waits.
    """
    arrivals, in_time = counts[:, 0], counts[:, 1]
    share = ratio(in_time.sum(axis=0), arrivals.sum(axis=0))
    return Estimate(share + ratio(in_time - share * arrivals, arrivals.mean(axis=0)))
