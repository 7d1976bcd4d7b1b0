"""The settings of one call of `tune`, and the stages at which it compares rules by simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq.dispatch.baselines import baselines_for
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.stability import is_overloaded
from fluidq.objective import Objective
from fluidq.simulation.api import simulate_all
from fluidq.simulation.disciplines import Discipline, discipline_of
from fluidq.simulation.experiment import Experiment, experiment_of
from fluidq.simulation.results import Simulation
from fluidq.simulation.time_scales import event_rate, runs_once, time_scales
from fluidq.support.arguments import Progress, require_positive, require_whole
from fluidq.support.messages import listed

_MOST_EFFORT = 1000
# The least and the most events in one replication, at any effort
_EVENTS_RANGE = (50_000, 10_000_000)
# Setting up a run takes about as long as this many events.
_RUN_OVERHEAD = 10_000
_MOST_RUNS = 10_000
# Where runs are long a stage makes fewer of them, but at least this share of its usual number.
_LEAST_SHARE_OF_RUNS = 0.4
# A rule that hurries the last steps looks good until the jobs that it held back are due to leave.
# So a run that tunes one formula for all classes lasts this many times a job's time in the system.
_TIMES_IN_SYSTEM = 4
# The share of such a run that is warm-up
_WARMUP_SHARE = 0.4
# A schedule whose arrivals end is run for as long as FCFS needs in the longest of so many runs.
_CLEARING_RUNS = 100


class Stage(NamedTuple):
    """One round of comparing rules, and how much it simulates.

    Attributes:
        key: The spawn key of its random numbers, which no other use shares.
        events: In one replication, at an effort of 1.
    """

    name: str
    key: tuple[int, ...]
    events: int
    runs: int


SCREENING = Stage("Trying plain rules", (1,), 300_000, 4)
CHOICE = Stage("Choosing", (4,), 2_000_000, 4)
SHORTENING = Stage("Shortening the cards", (5,), 2_000_000, 8)
BACKLOG = Stage("Clearing a backlog", (6,), 2_000_000, 4)
# `simulate` uses the empty key too, so a user can repeat the test with it.
TEST = Stage("Testing on fresh jobs", (), 2_000_000, 10)
# The spawn keys of the random numbers that tuning draws outside these stages
SAMPLING_KEY = (2, 0)
SEARCH_KEY = (3, 0)


@dataclass(frozen=True, kw_only=True)
class Study:
    """The attributes are the arguments of `tune` and `recommend`, and one more.

    Attributes:
        search_cap: The cap on the jobs on the floor in every run, while a search assumes one.
    """

    network: Network
    objective: str = "cost"
    preemptive: bool | None = None
    avoid_setups: bool | None = None
    horizon: float | None = None
    shared: bool = False
    tune_cap: bool = False
    search_cap: int | None = None
    max_terms: int | None = None
    effort: float = 1.0
    seed: int = 0
    jobs: int | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        require_positive("effort", self.effort, _MOST_EFFORT)
        require_whole("seed", self.seed, 0)
        if self.max_terms is not None:
            require_whole("max_terms", self.max_terms, 0)
        Objective(self.network, self.objective)  # raises if the objective is invalid

    @property
    def most_terms(self) -> float:
        return math.inf if self.max_terms is None else self.max_terms

    @cached_property
    def baselines(self) -> list[Discipline]:
        return [discipline_of(self.network, name) for name in baselines_for(self.network)]

    def allows(self, discipline: Discipline) -> bool:
        """Whether a rule avoids setups as the user asked."""
        either_will_do = self.avoid_setups is None or not self.network.floor.has_setups
        return either_will_do or discipline.rule.avoid_setups == self.avoid_setups

    def run(self, disciplines: Sequence[Discipline], stage: Stage) -> list[Simulation]:
        """Simulate all on the same jobs."""

        def report(_: str, done: float, total: float | None) -> None:
            if self.progress is not None:
                self.progress(stage.name, done, total)

        experiment, runs = self.experiment(stage), self.runs(stage)
        return simulate_all(experiment, disciplines, runs, self.seed, self.jobs, report, stage.key)

    def ranked(
        self, disciplines: Sequence[Discipline], stage: Stage
    ) -> dict[Discipline, Simulation]:
        """The best first. Ties go to the earlier one."""
        pairs = zip(disciplines, self.run(disciplines, stage), strict=True)
        return dict(sorted(pairs, key=lambda pair: (pair[1].unstable, pair[1].loss)))

    def runs(self, stage: Stage) -> int:
        """The number of replications that gives about the stage's total of events."""
        if self.transient is None and not self.shared:
            return stage.runs
        events = max(self.experiment(stage).events, _RUN_OVERHEAD)
        wanted = round(stage.runs * self._events(stage) / events)
        most = stage.runs if self.transient is None else _MOST_RUNS
        return int(np.clip(wanted, math.ceil(_LEAST_SHARE_OF_RUNS * stage.runs), most))

    def experiment(self, stage: Stage) -> Experiment:
        """The start, warm-up and horizon of each of a stage's replications."""
        if self.transient is not None:
            return replace(self.transient, rule_cap=self.search_cap)
        network = self.network
        horizon = self._events(stage) / event_rate(network)
        if self.shared:
            horizon = max(horizon, self.shortest_shared_run)
        if network.is_scheduled and network.period:  # so that the warm-up is whole periods too
            horizon = 10 * network.period * math.ceil(horizon / (10 * network.period))
        state = np.rint(network.initial) if self.shared else np.zeros(len(network.classes))
        warmup = _WARMUP_SHARE * horizon if self.shared else None
        experiment = experiment_of(network, self.preemptive, state, horizon, warmup, self.objective)
        return replace(experiment, rule_cap=self.search_cap)

    @cached_property
    def shortest_shared_run(self) -> float:
        """How long a run for a shared formula lasts, however low the effort."""
        state = np.rint(self.network.initial)
        by_littles_law = state.sum() / self.network.arrival_rate.sum()
        estimated = time_scales(self.network, state).time_in_system
        return _TIMES_IN_SYSTEM * max(estimated, by_littles_law)

    @cached_property
    def transient(self) -> Experiment | None:
        """The run to tune for, or None for the long run."""
        network = self.network
        if self.horizon is None and not runs_once(network):
            _require_long_run(network)
            return None
        experiment = experiment_of(network, self.preemptive, None, self.horizon, 0, self.objective)
        if experiment.horizon < math.inf:
            return experiment
        (cleared,) = simulate_all(experiment, self.baselines[:1], _CLEARING_RUNS, 0, self.jobs)
        return replace(experiment, horizon=cleared.horizon)

    def _events(self, stage: Stage) -> float:
        return float(np.clip(self.effort * stage.events, *_EVENTS_RANGE))


def _require_long_run(network: Network) -> None:
    if not network.arrival_rate.any():
        raise InputError(
            "the network has no arrivals, so it has no long-run cost to lower. "
            "Give a horizon, or give a class an arrival_rate and learn the policy again."
        )
    if is_overloaded(network):
        raise InputError(
            f"{listed(network.bottleneck()[0])} cannot keep up, so there is no long-run cost to "
            "lower. Give a horizon."
        )
