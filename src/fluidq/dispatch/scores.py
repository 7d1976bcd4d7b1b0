"""Scores: a short formula for each activity. A server takes the highest score first.

A score is a constant and a few terms. Each term weighs a *signal* s, or its inverse 1 / (1 + s),
which tells a starving queue from a short one. With n classes, signal i is the jobs in class i, and
signal n + j is server j's workload for each machine, divided by the mean of its service times.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool

from fluidq.control.rules import Rule
from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.downstream import Downstream
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.table import FORMULA, PART, TERM, Scores, Table, class_mask, classes_scored_on
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Ints, Records
from fluidq.support.messages import located
from fluidq.support.records import Count, Record, Weight
from fluidq.trees import Tree

# An entry with so few `stocks` is open only while its buffer is empty, however large a stock is.
_WHILE_EMPTY = 1e-30


class Term(NamedTuple):
    """Adds `weight` times a signal, or times its inverse, to the score of an activity."""

    activity: int
    signal: int
    inverse: bool = False
    weight: float = 1.0


def scores_of(
    network: Network, terms: Iterable[Term], constant: ArrayLike = 0.0, strict: bool = False
) -> Scores:
    """The formulas with these terms, and a constant for each activity.

    If `strict`, a score below zero always holds an activity back. Otherwise it does so only where
    waiting can pay, and only while the buffer that it feeds has jobs.
    """
    first_part, parts = _signals(network)
    rows = sorted(terms, key=lambda term: term[0])
    table = np.array([(*term, *first_part[term[1] : term[1] + 2]) for term in rows], TERM)
    downstream, owner = Downstream(network), network.activity_class
    first_term = np.searchsorted(table["activity"], np.arange(len(owner) + 1))
    formulas = np.zeros(len(owner), FORMULA)
    formulas["first"], formulas["stop"] = first_term[:-1], first_term[1:]
    formulas["constant"], formulas["job_class"] = constant, owner
    formulas["buffer"] = np.where(downstream.may_wait, downstream.buffer, owner)
    formulas["stocks"] = 0 if strict else np.where(downstream.may_wait, _WHILE_EMPTY, np.inf)
    return Scores(formulas, table, parts)


def terms_of(scores: Scores) -> list[Term]:
    return list(map(Term._make, scores.terms[list(Term._fields)].tolist()))


@dataclass(frozen=True, eq=False)
class ScoreRule(DispatchRule):
    """Scores, which give way to a `fallback` with more than `limit` jobs in the network.

    Jobs overflow as in the fallback. A negative score blocks an activity, unless it is on its
    class's first choice of server.
    """

    scores: Scores
    fallback: PriorityTrees | None = None
    limit: float = np.inf

    def compile(self) -> Table:
        table = self._trees.table
        lists = table.lists.copy()
        for j, activities in enumerate(self.network.server_activities):
            lists["depends_on"][j] = class_mask(classes_scored_on(self.scores, activities))
        scores = self.scores._replace(formulas=self.scores.formulas.copy())
        scores.formulas["stocks"][~self._trees.overflow.is_first] = 0
        return table._replace(lists=lists, scores=scores, limit=float(self.limit))

    @property
    def terms(self) -> int:
        return len(self.scores.terms)

    def rules(self) -> list[Rule]:
        network = self.network
        limit = "" if self.limit == np.inf else f", up to {self.limit:,.0f} in all"
        scope = f"whole jobs{limit} (serve the highest score first)"
        leaf = Tree.constant(0, len(network.classes))
        return [
            Rule(scope, (network.servers[j],), leaf, (phrase,), for_whole_jobs=True)
            for j in Downstream(network).choosing
            for phrase in self._phrases(network.server_activities[j])
        ]

    def notes(self) -> list[str]:
        notes, factor = [], self._trees.table.stock
        if self.limit < np.inf:
            stock = f", with a safety stock of {factor:g} sqrt(jobs)" if factor else ""
            notes.append(f"With more jobs than the scores are for, the fluid rules apply{stock}.")
        if (self.scores.terms["signal"] >= len(self.network.classes)).any():
            notes.append(
                "work[S] is the work at server S, counted in its average jobs for each machine."
            )
        return notes + self._trees.notes()

    def to_data(self) -> dict[str, Any]:
        n = len(self.network.classes)
        terms = [
            {"class": a, "signal": "x" if s < n else "work", "of": s if s < n else s - n}
            | {"inverse": inverse, "weight": weight}
            for a, s, inverse, weight in terms_of(self.scores)
        ]
        limit = None if self.limit == np.inf else int(self.limit)
        constants = self.scores.formulas["constant"].tolist()
        scores = {"limit": limit, "constants": constants, "terms": terms}
        return self._trees.to_data() | {"scores": scores}

    @cached_property
    def _trees(self) -> PriorityTrees:
        return self.fallback or PriorityTrees.static(self.network)

    def _phrases(self, activities: Ints) -> list[str]:
        """A server's scores or, where they are constants that hold nothing back, their order."""
        formulas = self.table.scores.formulas[activities]
        holds = (formulas["stocks"] < np.inf) & (formulas["constant"] < 0)
        if holds.any() or (formulas["first"] < formulas["stop"]).any():
            return [self._describe(a) for a in activities]
        ranked = formulas["job_class"][np.argsort(-formulas["constant"], kind="stable")]
        return ["serve " + ", then ".join(self.network.classes[i] for i in ranked)]

    def _describe(self, activity: int) -> str:
        """A phrase such as "1 scores 2 - 0.5 x[3] + 1.2/(1 + work[S2])"."""
        network, formula = self.network, self.table.scores.formulas[activity]
        signals = [f"x[{name}]" for name in network.classes]
        signals += [f"work[{name}]" for name in network.servers]
        terms = self.scores.terms[formula["first"] : formula["stop"]]
        phrase = f"{network.classes[formula['job_class']]} scores {formula['constant'] + 0.0:g}"
        for signal, inverse, weight in terms[["signal", "inverse", "weight"]].tolist():
            factor = f"/(1 + {signals[signal]})" if inverse else f" {signals[signal]}"
            phrase += f" {'-' if weight < 0 else '+'} {abs(weight):g}{factor}"
        if formula["stocks"] < np.inf and min([formula["constant"], *terms["weight"]]) < 0:
            until = f" until {signals[formula['buffer']]} = 0" if formula["stocks"] else ""
            phrase += f", and below 0 waits{until}"
        return phrase


def read_tuned(data: dict[str, Any], network: Network) -> DispatchRule:
    """Read what `ScoreRule` or `PriorityTrees` wrote, and raise `InputError` at any damage."""
    trees, n = PriorityTrees.from_data(data, network), len(network.classes)
    if data["scores"] is None:
        return trees
    with located("scores"):
        record, terms = _ScoresRecord.read(data["scores"]), []
        if len(record.constants) != len(network.server):
            raise InputError("constants must hold one number for each class")
        for k, term in enumerate(record.terms):
            first, count = (0, n) if term.signal == "x" else (n, len(network.servers))
            if term.activity >= len(network.server) or term.of >= count:
                raise InputError(f"terms[{k}] names a class or server that the network lacks")
            terms.append(Term(term.activity, first + term.of, term.inverse, term.weight))
    limit = np.inf if record.limit is None else record.limit
    return ScoreRule(network, scores_of(network, terms, record.constants), trees, limit)


def _signals(network: Network) -> tuple[Ints, Records]:
    """`first` and `parts`: signal s is the sum of `parts[first[s]:first[s + 1]]`."""
    n, by_server = len(network.classes), np.concatenate(network.server_activities)
    server, time = network.server[by_server], network.service_time[by_server]
    count, staffed = np.bincount(server, minlength=len(network.servers)), network.machines > 0
    total = np.bincount(server, time, len(count)) * np.where(staffed, network.machines, 1)
    parts = np.zeros(n + len(server), PART)
    parts["job_class"] = np.r_[np.arange(n), network.activity_class[by_server]]
    parts["share"] = np.r_[np.ones(n), time * count[server] / total[server]]
    return np.r_[np.arange(n + 1), n + np.cumsum(count)], parts


class _TermRecord(Record):
    activity: Annotated[Count, Field(alias="class")]
    signal: Literal["x", "work"]
    of: Count
    inverse: StrictBool
    weight: Weight


class _ScoresRecord(Record):
    limit: Count | None
    constants: list[Weight]
    terms: list[_TermRecord]
