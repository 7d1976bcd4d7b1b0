"""One formula for every server, which takes the waiting job of highest score."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fluidq.control.rules import Rule
from fluidq.dispatch.base import DispatchRule, batch_sizes
from fluidq.dispatch.job_terms import CONGESTION, TERMS, JobTerms
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.ranking import Ranking, class_score, count_waiting, signal_count
from fluidq.dispatch.table import Table
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import kernel
from fluidq.support.messages import quote, suggestion
from fluidq.support.records import Record, Weight
from fluidq.trees import Tree

_DUE_DATE_FIELDS = "until_due", "behind", "late", "slack", "log_ratio"


@dataclass(frozen=True, eq=False)
class JobScores(DispatchRule):
    """A weight for some of the `TERMS`. It never idles beside a job."""

    weights: Mapping[str, float]
    indices: Floats | None = None  # what the term "fluid_index" weighs

    def compile(self) -> Table:
        return JobTerms(self.network, self.indices).table(self.weights)

    @property
    def terms(self) -> int:
        return len(self.weights)

    @property
    def on_single_jobs(self) -> Self:
        return self

    def assumptions(self) -> list[str]:
        formulas, assumed = self.table.ranking.formulas, []
        if formulas["wait"].any():
            assumed.append("no job has waited yet")
        if any(formulas[field].any() for field in _DUE_DATE_FIELDS):
            assumed.append("the terms on due dates are 0 for every job")
        if formulas["log_weight"].any():
            assumed.append("all jobs have the same tardiness cost")
        return assumed + super().assumptions()

    def dispatch(
        self, queues: Floats, busy: Ints, machines: Ints | None = None, loads: Floats | None = None
    ) -> Ints:
        """Counts say nothing of a job's own times, so only the other terms apply.

        A start shortens a queue, so each server scores its jobs again after each of its own.
        """
        network, given, job_class = self.network, busy.copy(), self.network.activity_class
        size = batch_sizes(network)[0][job_class]  # batches in service are taken as full
        signals = np.zeros(signal_count(len(network.servers), len(network.classes)))
        for k, jobs in enumerate(queues):
            waiting = (jobs - np.bincount(job_class, busy[k] * size, len(jobs))).clip(min=0)
            fillable, scores = None if loads is None else loads[[k]], np.zeros(len(job_class))
            choosing = list(network.server_activities)
            while choosing:
                started = (given[k] - busy[k]) * size
                for activities in choosing:
                    gone = np.bincount(job_class[activities], started[activities], len(jobs))
                    left = (waiting - gone).clip(min=0)
                    scores[activities] = _scores(self.table.ranking, left, signals, activities)
                order = PriorityTrees.static(network, scores)
                more = order.dispatch(queues[[k]], given[[k]], machines, fillable)[0] - given[k]
                choosing = [a for a in network.server_activities if more[a].any()]
                for activities in choosing:
                    wanted = activities[more[activities] > 0]
                    best = wanted[scores[wanted].argmax()]
                    has_rivals = np.count_nonzero(waiting[job_class[activities]]) > 1
                    given[k, best] += 1 if has_rivals else more[best]
        return given

    def rules(self) -> list[Rule]:
        terms = (f"{'-' if w < 0 else '+'} {abs(w):g} {name}" for name, w in self.weights.items())
        formula = " ".join(terms).removeprefix("+ ") or "0"
        formula = f"-{formula[2:]}" if formula.startswith("- ") else formula
        leaf = Tree.constant(0, len(self.network.classes))
        scope = "whole jobs (highest score first)"
        return [
            Rule(
                scope, self.network.servers, leaf, (f"a job scores {formula}",), for_whole_jobs=True
            )
        ]

    def notes(self) -> list[str]:
        network, width = self.network, max(map(len, self.weights), default=0)
        unit = f"{JobTerms(network).unit:g} {network.time_unit or ''}".strip()
        lines = [f"  {k:{width}}  {TERMS[k].meaning.format(unit=unit)}" for k in self.weights]
        if any("congest" in name for name in self.weights):
            lines.append(CONGESTION.format(unit=unit))
        if network.floor.has_priorities:
            lines.append("The score yields to a higher priority.")
        times = f", with times in {network.time_unit}" if network.time_unit else ""
        return [f"The terms{times}:", *lines, "Ties go to the job that came first."]

    def to_data(self) -> dict[str, Any]:
        indices = {} if self.indices is None else {"indices": self.indices.tolist()}
        return {"job_scores": dict(self.weights), **indices}

    @classmethod
    def from_data(cls, data: object, network: Network) -> Self:
        record = _JobScoresRecord.read(data)
        weights, indices = record.job_scores, record.indices
        if "fluid_index" in weights and len(indices or ()) != len(network.server):
            raise InputError("indices must hold one number for each class on each of its servers")
        for name in weights:
            if name not in TERMS:
                raise InputError(f"{quote(name)} is not a term. {suggestion(name, TERMS)}")
        return cls(network, weights, np.array(indices) if "fluid_index" in weights else None)


class _JobScoresRecord(Record):
    job_scores: dict[str, Weight]
    indices: list[Weight] | None = None


@kernel
def _scores(ranking: Ranking, waiting: Floats, signals: Floats, activities: Ints) -> Floats:
    signals[:] = 0
    for i in range(len(waiting)):
        count_waiting(ranking.queues[i], signals, waiting[i])
    scores = np.zeros(len(activities))
    for k, a in enumerate(activities):
        scores[k] = class_score(ranking.formulas[a], ranking.parts, signals)
    return scores
