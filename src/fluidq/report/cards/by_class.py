"""The instructions of a rule that ranks classes: priority lists, trees of them, and scores."""

import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from fluidq.dispatch.table import Table
from fluidq.network import Network
from fluidq.report.cards.lines import (
    Addend,
    Line,
    availability,
    class_name,
    exact,
    fill,
    quantity,
    rounded,
    series,
    total,
)
from fluidq.report.cards.trees import Split, Step, as_exceptions, simplified
from fluidq.support.arrays import Record
from fluidq.support.messages import counted

# A sum of service times means more to a reader than one of shares, and so is preferred unless it is
# longer by this many characters, and by two more for each term.
_EXTRA_CHARACTERS = 10


class ClassRanking:
    """What one server does under a table. It keeps track of the terms that need explaining."""

    def __init__(self, network: Network, table: Table, server: int) -> None:
        self.network, self.table, self.server = network, table, server
        self._activities = network.server_activities[server].tolist()
        self._available = availability(network, server)
        self._notes: dict[str, Markup] = {}

    def lines(self) -> list[Line]:
        """Scores apply up to the table's limit, and its trees above that."""
        limit = self.table.limit
        scored = self._scores() if limit >= 0 else []
        explained = len(self._notes)
        crowded = self._tree() if limit < math.inf else []
        notes = [Line("note", note) for note in self._notes.values()]
        if not (scored and crowded) or scored == crowded:
            return (scored or crowded) + notes
        jobs = counted(int(limit), "job")
        return [
            Line("heading", fill("With up to {} in the whole network", jobs)),
            *scored,
            *notes[:explained],
            Line("heading", fill("With more than {} in the whole network", jobs)),
            Line("note", Markup("This part is for a rare backlog, beyond any that tuning met.")),
            *crowded,
            *notes[explained:],
        ]

    def _scores(self) -> list[Line]:
        formulas = self.table.scores.formulas
        if all(formulas[a]["first"] == formulas[a]["stop"] for a in self._activities):
            return self._by_constant()
        if len(self._activities) == 1 and not self._may_be_held(formulas[self._activities[0]]):
            return self._numbered([self._entry(self._activities[0], [])])
        lead = fill(
            "Start the class with the highest score, of those that have a job {}. "
            "A tie goes to the one that is listed first.",
            self._available,
        )
        items = [Line("item", self._score(a)) for a in self._activities]
        return [Line("text", lead), *items, *self._as_threshold()]

    def _as_threshold(self) -> list[Line]:
        """Two scores with one term between them are a threshold rule, which needs no sums."""
        formulas = self.table.scores.formulas[self._activities]
        counts = [len(self._terms(formula)) for formula in formulas]
        if sorted(counts) != [0, 1] or any(map(self._may_be_held, formulas)):
            return []
        varying, constant = counts.index(1), counts.index(0)
        (term,) = self._terms(formulas[varying])
        weight, gap = term["weight"], formulas[constant]["constant"] - formulas[varying]["constant"]
        if weight * gap <= 0:
            return []
        # The value of the signal at which the term makes up the gap
        level = weight / gap - 1 if term["inverse"] else gap / weight
        if level <= 0:
            return []
        side = "above" if (weight > 0) != term["inverse"] else "below"
        parts = self._name(self._activities[varying]), self._signal(term), side, rounded(level, 3)
        return [Line("text", fill("In short, {} comes first while {} is {} about {}.", *parts))]

    def _by_constant(self) -> list[Line]:
        """Scores that never change are a priority list."""
        formulas, entries, refused = self.table.scores.formulas, [], []
        for a in sorted(self._activities, key=lambda a: -formulas[a]["constant"]):
            if not self._may_be_held(formulas[a]):
                entries.append(self._entry(a, []))
            elif formulas[a]["stocks"]:
                entries.append(self._entry(a, [fill("{} = 0", self._jobs(formulas[a]["buffer"]))]))
            else:
                refused.append(self._name(a))
        refusal = fill("Do not take {}, even with a machine free.", series(refused, " or "))
        if entries and refused:
            return [*self._numbered(entries), Line("text", refusal)]
        return self._numbered(entries)

    def _score(self, a: int) -> Markup:
        formula = self.table.scores.formulas[a]
        addends = [Addend(formula["constant"])]
        for term in self._terms(formula):
            signal = self._signal(term)
            if term["inverse"]:
                addends.append(Addend(term["weight"], fill("(1 + {})", signal), divides=True))
            else:
                addends.append(Addend(term["weight"], signal))
        text = fill("{} scores {}", self._name(a), total(addends))
        if self._may_be_held(formula):
            text += "; skip it if that is below 0"
            if formula["stocks"]:
                text += fill(", unless {} = 0", self._jobs(formula["buffer"]))
        if threshold := self.table.choices[a]["threshold"]:
            text += fill("; take it only if {}", self._more_than(f"{threshold:,}"))
        return text

    def _terms(self, formula: Record) -> Record:
        return self.table.scores.terms[formula["first"] : formula["stop"]]

    def _may_be_held(self, formula: Record) -> bool:
        """Whether the score can fall below 0, and holds its class back when it does."""
        terms = self._terms(formula)
        falling = terms[terms["weight"] < 0]
        least = formula["constant"] + np.where(falling["inverse"], falling["weight"], -np.inf).sum()
        return bool(formula["stocks"] < np.inf and least < 0)

    def _signal(self, term: Record) -> Markup:
        """What a term counts: the jobs of a class or, after those, the work at a server."""
        network, signal = self.network, int(term["signal"])
        if signal < len(network.classes):
            return self._jobs(signal)
        j = signal - len(network.classes)
        parts = self.table.scores.parts[term["first"] : term["stop"]]
        time = network.service_time[network.server_activities[j]]
        jobs = [self._jobs(i) for i in parts["job_class"]]
        by_share = total(map(Addend, parts["share"], jobs))
        average_job = exact(time[0] / parts["share"][0])
        by_time = fill("({}) ÷ {}", total(map(Addend, time, jobs)), average_job)
        name = quantity("work", network.servers[j])
        is_short = len(by_time) < len(by_share) + 2 * len(jobs) + _EXTRA_CHARACTERS
        self._notes[name] = fill(
            "{} = {}: the work there, in average jobs for each machine.",
            name,
            by_time if is_short else by_share,
        )
        return name

    def _tree(self) -> list[Line]:
        root = simplified(self.table, self.server)
        if isinstance(root, list):
            return self._numbered([*map(self._step, root)])
        if chain := as_exceptions(root):
            return self._with_exceptions(*chain)
        lead = fill(
            "Follow the tests to a list. Start the first class in it that has a job {}.",
            self._available,
        )
        return [Line("text", lead), *self._branches(root, 0, "If")]

    def _with_exceptions(
        self, exceptions: list[tuple[Split, list[Step]]], usual: list[Step]
    ) -> list[Line]:
        lines = self._numbered([*map(self._step, usual)])
        for k, (split, steps) in enumerate(exceptions):
            opening = "Failing that" if k else "Exception"
            parts = opening, self._count(split), self._inline(steps)
            lines.append(Line("text", fill("{}: if {}, the list is {}.", *parts)))
        return lines

    def _count(self, split: Split) -> Markup:
        """In words, a test whose weights are all 1 or all −1."""
        if split.weights[0] > 0:
            side, jobs = "at most", math.floor(split.offset)
        else:
            side, jobs = "more than", math.ceil(-split.offset) - 1
        names = [class_name(self.network.classes[i]) for i in split.classes]
        verb = "has" if len(names) == 1 else "together have"
        parts = series(names, " and "), verb, side, counted(jobs, "job")
        return fill("{} {} {} {}, waiting or in service", *parts)

    def _branches(self, split: Split, depth: int, opening: str) -> Iterator[Line]:
        """A list is put first where there is one, so that a chain of tests needs no nesting."""
        test, opposite = self._test(split)
        first, second = split.left, split.right
        if isinstance(second, list) and not isinstance(first, list):
            test, first, second = opposite, second, first
        if isinstance(first, list):
            yield Line("branch", fill("{} {}: {}", opening, test, self._inline(first)), depth)
        else:
            yield Line("branch", fill("{} {}:", opening, test), depth)
            yield from self._branches(first, depth + 1, "If")
        if isinstance(second, list):
            yield Line("branch", fill("Otherwise: {}", self._inline(second)), depth)
        else:
            yield from self._branches(second, depth, "Otherwise, if")

    def _test(self, split: Split) -> tuple[Markup, Markup]:
        """The test that leads to the left, and its opposite."""
        names, weights = [*map(self._jobs, split.classes)], np.array(split.weights)
        if len(names) == 1:
            return _whole_number_test(names[0], weights[0], split.offset)

        def sides(scale: float) -> tuple[Markup, Markup]:
            pairs = [*zip(weights / scale, names, strict=True)]
            left = [Addend(weight, name) for weight, name in pairs if weight > 0]
            right = [Addend(-weight, name) for weight, name in pairs if weight < 0]
            return total(left), total([*right, Addend(split.offset / scale)])

        # The test may be divided by any number, so take the one that writes it shortest.
        scales = 1.0, np.abs(weights).max(), np.abs(weights).min()
        left, right = min(map(sides, scales), key=lambda pair: len(pair[0] + pair[1]))
        return fill("{} ≤ {}", left, right), fill("{} &gt; {}", left, right)

    def _inline(self, steps: list[Step]) -> Markup:
        return series(map(self._step, steps), ", then ") or Markup("nothing")

    def _step(self, step: Step) -> Markup:
        conditions = []
        if step.buffer is not None:
            conditions.append(fill("{} &lt; {}", self._jobs(step.buffer), self._stock()))
        if step.surplus:
            conditions.append(self._more_than(self._stock()))
        return self._entry(step.activity, conditions)

    def _entry(self, a: int, conditions: list[Markup]) -> Markup:
        if threshold := self.table.choices[a]["threshold"]:
            conditions = [*conditions, self._more_than(f"{threshold:,}")]
        if not conditions:
            return self._name(a)
        return fill("{} (only if {})", self._name(a), series(conditions, " and "))

    def _numbered(self, entries: list[Markup]) -> list[Line]:
        if not entries:
            return [Line("text", Markup("Start nothing."))]
        if len(entries) == 1:
            return [
                Line("text", fill("Start {}, if it has a job {}.", entries[0], self._available))
            ]
        lead = fill("Start the first class in this list that has a job {}.", self._available)
        steps = (Line("item", fill("{}. {}", k, entry)) for k, entry in enumerate(entries, 1))
        return [Line("text", lead), *steps]

    def _more_than(self, number: Markup | str) -> Markup:
        return fill("its jobs on offer &gt; {}", number)

    def _stock(self) -> Markup:
        self._notes["stock"] = fill(
            "<var>safety stock</var> = {} × √(jobs in the whole network), rounded up, and at "
            "least 1. From that many jobs on, a queue counts as long.",
            exact(self.table.stock),
        )
        return Markup("<var>safety stock</var>")

    def _jobs(self, i: int) -> Markup:
        self._notes["jobs"] = Markup(
            "<var>jobs[…]</var> is the number of jobs in that class, waiting or in service."
        )
        return quantity("jobs", self.network.classes[i])

    def _name(self, a: int) -> Markup:
        return class_name(self.network.activities[a][0])


def _whole_number_test(jobs: Markup, weight: float, offset: float) -> tuple[Markup, Markup]:
    """`weight * jobs <= offset` and its opposite, with the bound in whole jobs."""
    near = round(offset / weight)
    most = near if (weight * near <= offset) == (weight > 0) else near - 1
    few = fill("{} {} {}", jobs, "≤" if most else "=", exact(most))
    many = fill("{} &gt; {}", jobs, exact(most))
    return (few, many) if weight > 0 else (many, few)
