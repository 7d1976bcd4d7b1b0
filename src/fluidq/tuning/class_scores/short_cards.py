"""Cards that an operator can follow: each part of a rule stays only if simulation shows it pays.

Scores give way to a list with exceptions, or at least lose their rules for a large backlog.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from fluidq.dispatch.scores import ScoreRule
from fluidq.simulation.api import simulate_all
from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.experiment import Experiment, experiment_of
from fluidq.simulation.results import Simulation
from fluidq.simulation.time_scales import time_scales
from fluidq.tuning.class_scores.exceptions import ListWithExceptions, lists_like, rule_of
from fluidq.tuning.class_scores.rounds import visited
from fluidq.tuning.outcome import Outcome, Saving, ShortCards, Standing
from fluidq.tuning.study import BACKLOG, SAMPLING_KEY, SCREENING, SHORTENING, Study

# The values below are judgements.
# A shorter card may give up this share of the saving over the best plain rule,
_MOST_SAVING_LOST = 0.1
# but no more than this share of the objective.
_MOST_LOSS = 0.01
# A backlog is rare, so clearing one may cost this share more, on average over the trials.
_MOST_BACKLOG_LOSS = 0.1
# A backlog has this many times the jobs from which the fluid rules take over.
_BACKLOG_SIZE = 2
# One backlog has the usual mix of classes, and this many have random ones.
_RANDOM_BACKLOGS = 3
_MOST_BACKLOG_RUNS = 100


def shortest_cards(study: Study, kept: Discipline) -> tuple[Discipline, ShortCards | None]:
    """The plainest rule that does nearly as well as these scores, and what it gives up."""
    if not isinstance(kept.rule, ScoreRule) or kept.rule.limit == math.inf:
        return kept, None
    trial = _Trial(study, kept.rule)
    scores_alone = kept._replace(rule=replace(kept.rule, limit=math.inf))
    for shorter in trial.with_exceptions(), scores_alone:
        if shorter is None or shorter.rule.terms > study.most_terms:
            continue
        if given_up := trial.given_up_by(shorter):
            return shorter, given_up
    return kept, None


def _compared(subject: Simulation, other: Simulation) -> tuple[Standing, Saving | None]:
    """How one rule stands against another on the same jobs, and what it saves."""
    pair = Outcome.of([subject, other])
    return pair.standing_against(pair.results[1]), pair.saving_over(pair.results[1])


class _Trial:
    """Compares shorter rules with the scores, all on the same jobs."""

    def __init__(self, study: Study, scores: ScoreRule) -> None:
        self._study, self._scores, self._full = study, scores, Discipline("scores", scores)
        seed = np.random.SeedSequence(study.seed, spawn_key=SAMPLING_KEY)
        self._states = visited(study.experiment(SCREENING), scores, seed)
        results = study.run([self._full, *study.baselines], SHORTENING)
        self._full_result, outcome = results[0], Outcome.of(results)
        self._allowed_loss = _MOST_LOSS
        if saving := outcome.saving_over(outcome.best_baseline):
            self._allowed_loss = min(_MOST_LOSS, _MOST_SAVING_LOST * max(saving.share, 0))

    def with_exceptions(self) -> Discipline | None:
        """Lists that imitate the scores, with the exceptions that pay. None if they fall short."""
        lists = lists_like(self._scores, self._states)
        result = self._run(self._discipline(lists))
        if not self._is_nearly_as_good(result):
            return None
        for j in range(len(lists)):
            while fewer := self._without_an_exception(lists, j, result):
                lists, result = fewer
        return self._discipline([server.with_rarer_exception(self._states) for server in lists])

    def given_up_by(self, shorter: Discipline) -> ShortCards | None:
        """What a rule loses against the scores, or None if that is too much."""
        result = self._run(shorter)
        if not (self._states.any() and self._is_nearly_as_good(result) and self._backlogs):
            return None
        backlog_losses = [self._backlog_loss(shorter, backlog) for backlog in self._backlogs]
        if np.mean(backlog_losses) > _MOST_BACKLOG_LOSS:
            return None
        _, saving = _compared(result, self._full_result)
        assert saving is not None
        return ShortCards(
            excess=-saving.share,
            excess_ci95=saving.half_width,
            backlog=self._backlog_jobs,
            backlog_excess=max(backlog_losses),
        )

    def _without_an_exception(
        self, lists: list[ListWithExceptions], server: int, result: Simulation
    ) -> tuple[list[ListWithExceptions], Simulation] | None:
        """The lists less an exception of this server that does not pay, and their result."""
        for shorter in lists[server].shorter():
            fewer = [*lists[:server], shorter, *lists[server + 1 :]]
            without = self._run(self._discipline(fewer))
            standing, _ = _compared(result, without)
            if standing is not Standing.BETTER and self._is_nearly_as_good(without):
                return fewer, without
        return None

    def _discipline(self, lists: list[ListWithExceptions]) -> Discipline:
        has_exceptions = any(server.exceptions for server in lists)
        name = "list with exceptions" if has_exceptions else "priority list"
        return Discipline(name, rule_of(lists, self._scores))

    def _run(self, discipline: Discipline) -> Simulation:
        return self._study.run([discipline], SHORTENING)[0]

    def _is_nearly_as_good(self, result: Simulation) -> bool:
        standing, saving = _compared(result, self._full_result)
        if saving is None or standing is Standing.WORSE_SERVICE:
            return False
        return -saving.share <= self._allowed_loss

    @property
    def _backlog_jobs(self) -> int:
        return int(max(_BACKLOG_SIZE * self._scores.limit, self._study.network.initial.sum()))

    @cached_property
    def _backlogs(self) -> list[Experiment]:
        """Runs that each last until a backlog is cleared. An overloaded network has none."""
        study, network = self._study, self._study.network
        random = np.random.default_rng(np.random.SeedSequence(study.seed, spawn_key=BACKLOG.key))
        usual = self._states.sum(axis=0)
        mixes = [usual, *(usual > 0) * random.exponential(size=(_RANDOM_BACKLOGS, len(usual)))]
        runs = []
        for mix in mixes:
            state = random.multinomial(self._backlog_jobs, mix / mix.sum()).astype(float)
            horizon = time_scales(network, state).filling
            if horizon == math.inf:
                return []
            runs.append(
                experiment_of(network, study.preemptive, state, horizon, 0, study.objective)
            )
        return runs

    def _backlog_loss(self, shorter: Discipline, backlog: Experiment) -> float:
        study = self._study
        afforded = study.effort * BACKLOG.events / backlog.events
        runs = int(np.clip(afforded, BACKLOG.runs, _MOST_BACKLOG_RUNS))
        rules = [shorter, self._full]
        results = simulate_all(backlog, rules, runs, study.seed, study.jobs, None, BACKLOG.key)
        _, saving = _compared(*results)
        return math.inf if saving is None else -saving.share
