"""The loss of many vectors of weights, on common random numbers."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from fluidq.dispatch.table import Scores
from fluidq.simulation.experiment import Experiment
from fluidq.simulation.replication import mean_loss
from fluidq.simulation.template import RunTemplate
from fluidq.support.arrays import Floats
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.lockstep.evaluator import LockstepEvaluator, lockstep_can_model
from fluidq.tuning.lockstep.lanes import LANES


class Evaluator(Protocol):
    # Roughly the instructions for one event of `LANES` candidates, the unit of a search's budget
    operations: int

    def run(
        self, candidates: Floats, state: Floats, events: int, seed: int
    ) -> tuple[Floats, Floats]:
        """The loss of `LANES` vectors of weights, and the state where each ends."""


def evaluator_for(features: FeatureSet, experiment: Experiment, transient: bool) -> Evaluator:
    """The fast one where it applies. A `transient` is the experiment itself, not its long run."""
    needs_jobs = experiment.objective.depends_on_single_jobs or experiment.controls_release
    if lockstep_can_model(features.network) and not transient and not needs_jobs:
        return LockstepEvaluator(features, experiment.preemptive is not False)
    return SimulatorEvaluator(features, experiment, transient)


class SimulatorEvaluator:
    """Runs the candidates one by one, on the true model."""

    def __init__(self, features: FeatureSet, experiment: Experiment, transient: bool) -> None:
        self._experiment, self._transient = experiment, transient
        self._table = features.rule(features.scores).table
        group = features.network.server_group[features.network.server]
        # An event makes one group decide again. On five networks this is within half of the time.
        work = 8 + np.bincount(features.owner, minlength=len(group))
        self.operations = int(LANES * (90 + 1.6 * np.bincount(group, work)[group].mean()))
        self._event_rate = experiment.events / experiment.horizon

    def run(
        self, candidates: Floats, state: Floats, events: int, seed: int
    ) -> tuple[Floats, Floats]:
        experiment, runs = self._experiment, 1
        if self._transient:
            runs = max(round(events / experiment.events), 1)
        else:
            horizon = events / self._event_rate
            if experiment.period:
                horizon = experiment.period * np.ceil(horizon / experiment.period)
            experiment = replace(experiment, state=state, warmup=0.0, horizon=float(horizon))
        template, seeds = (
            RunTemplate(experiment, self._table),
            np.random.SeedSequence(seed).spawn(runs),
        )
        losses, reached = np.zeros(len(candidates)), np.zeros((len(candidates), len(state)))
        for k, weights in enumerate(candidates):
            formulas, terms, parts = (array.copy() for array in template.table.scores)
            formulas["constant"], terms["weight"] = np.split(weights, [len(formulas)])
            table = template.table._replace(scores=Scores(formulas, terms, parts))
            loss, reached[k] = mean_loss(template, seeds, table)
            losses[k] = loss.as_number
        return losses, reached
