"""The instructions of a rule that scores single jobs, with each class's numbers filled in."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from markupsafe import Markup

from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import CONGESTION, TERMS
from fluidq.dispatch.table import Table
from fluidq.network import Network
from fluidq.network.products import products_of, sources_of
from fluidq.report.cards.lines import (
    FIRST_IN_CLASS,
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
from fluidq.support.arrays import Ints, Record

# These numbers come from logarithms and from sums over routes, and so have no end.
_DIGITS = 6
# A longer sum is written once, on its own server's card, and not on each card that uses it.
_MOST_REPEATED = 6


class _JobDatum(NamedTuple):
    """A number that differs from job to job, as a card names it and explains it."""

    name: str
    meaning: str | None
    needs_due_date: bool = False


class _ClassDatum(NamedTuple):
    """A number of a class, which its card gives if the score uses any of `needed_by`."""

    name: str
    needed_by: set[str]


# Both go by the fields of a compiled formula.
_OF_JOB = {
    "wait": _JobDatum("wait", "the job's time in this queue"),
    "until_due": _JobDatum("time to due", "its due date less the time now", True),
    "behind": _JobDatum("behind", None, True),
    "late": _JobDatum("late", "<var>behind</var> if that is above 0, and else 0", True),
    "tied": _JobDatum("tied", "1 if the job must return to this very machine, and else 0"),
    "slack": _JobDatum(
        "slack", "the time to due less the class's <var>time needed</var>, and at least 0", True
    ),
    "log_ratio": _JobDatum(
        "ratio", "ln(time to due ÷ the class's <var>time left</var>), and at least 0", True
    ),
    "log_weight": _JobDatum("weight", "ln(the job's tardiness cost ÷ the highest)"),
}
_OF_CLASS = {
    "to_go": _ClassDatum("share left", {"behind", "late"}),
    "time_needed": _ClassDatum("time needed", {"slack"}),
    "time_left": _ClassDatum("time left", {"log_ratio"}),
}
_BEHIND = (
    "<var>share left</var> is the part of the route's time still to come. <var>behind</var> is "
    "that × (due date − time of entry) − (due date − time now): how far the job lags an even pace."
)
_SIGNAL_MEANINGS = {
    "logarithm": "<var>queue[…]</var> is ln(1 + the jobs that wait in that class).",
    "congestion": "<var>congestion[…]</var> is work ÷ (work + {}), with that server's work.",
}


class _Signal(NamedTuple):
    """Something that a score reads off the queues, and the classes whose waiting jobs it counts."""

    kind: str
    classes: list[int]


@dataclass
class _Notes:
    """What one card must explain: its terms by key, and then each server's work as a sum."""

    meanings: dict[str, Markup] = field(default_factory=dict)
    work: dict[int, Markup] = field(default_factory=dict)


class JobRanking:
    """What each server does under a table with a `ranking`."""

    def __init__(self, network: Network, table: Table) -> None:
        self.network, self.ranking = network, table.ranking
        self._signals: dict[int, _Signal] = {}
        for kind in "work", "congestion", "logarithm", "fill":
            counting = defaultdict(list)
            for i, signal in enumerate(self.ranking.queues[kind].tolist()):
                counting[signal].append(i)
            self._signals |= {signal: _Signal(kind, counting[signal]) for signal in counting}
        used = self._signals.keys() & set(self.ranking.parts["signal"].tolist())
        # The servers whose work some score reads
        self._watched = {
            self._server_of(self._signals[signal])
            for signal in used
            if self._signals[signal].kind in ("work", "congestion")
        }
        products = products_of(network, sources_of(network))
        self._undated = not products or not all(product.lead_time for product in products)

    def lines(self, server: int) -> list[Line]:
        network, notes = self.network, _Notes()
        activities = network.server_activities[server]
        used, available = self._job_data_used(activities), availability(network, server)
        if len(activities) == 1 and not used:
            name = class_name(network.activities[activities[0]][0])
            texts = fill("Start {}, if it has a job {}.", name, available), Markup(FIRST_IN_CLASS)
            lines = [Line("text", text) for text in texts]
        else:
            lead = fill(
                "Start the job with the highest score, of those {}. A tie goes to the job that "
                "came first, and then to the class that is listed first.",
                available,
            )
            lines = [Line("text", lead), *self._scores(activities, used, notes)]
        if server in self._watched and not self._is_short(server):
            notes.work[server] = self._work(server)
        if used:
            lines.append(Line("note", self._job_data_note(used)))
        explanations = *notes.meanings.values(), *notes.work.values()
        return lines + [Line("note", text) for text in explanations]

    def _job_data_used(self, activities: Ints) -> list[str]:
        network, formulas = self.network, self.ranking.formulas[activities]
        classes = map(network.floor.of_class, network.activity_class[activities].tolist())
        has_ties = any(details.same_machine_as for details in classes)
        return [key for key in _OF_JOB if formulas[key].any() and (key != "tied" or has_ties)]

    def _scores(self, activities: Ints, used: list[str], notes: _Notes) -> Iterator[Line]:
        """What a lone class adds to all its jobs alike is left out."""
        formulas, is_alone = self.ranking.formulas[activities], len(activities) == 1
        common = [key for key in used if not is_alone and (formulas[key] == formulas[key][0]).all()]
        for a, formula in zip(activities.tolist(), formulas, strict=True):
            addends = [] if is_alone else self._class_addends(formula, notes)
            addends += _job_addends(formula, [key for key in used if key not in common])
            name = class_name(self.network.activities[a][0])
            text = fill("{} scores {}", name, total(addends, _number))
            for key, datum in _OF_CLASS.items():
                if datum.needed_by.intersection(used):
                    text += fill(
                        "; <span><var>{}</var> {}</span>", datum.name, _number(formula[key])
                    )
            yield Line("item", text)
        if common:
            added = total(_job_addends(formulas[0], common), _number)
            yield Line("text", fill("To each job's score, add {}.", added))

    def _class_addends(self, formula: Record, notes: _Notes) -> list[Addend]:
        addends = [Addend(formula["constant"])]
        for part in self.ranking.parts[formula["first"] : formula["stop"]]:
            # A server that is no class's first choice has no signal, as its work is always 0.
            if signal := self._signals.get(int(part["signal"])):
                addends.append(Addend(part["weight"], self._named(signal, notes)))
        return addends

    def _job_data_note(self, used: list[str]) -> Markup:
        data = [_OF_JOB[key] for key in used]
        sentences = [
            Markup(f"<var>{datum.name}</var> is {datum.meaning}.")
            for datum in data
            if datum.meaning
        ]
        if "behind" in used or "late" in used:
            sentences.append(Markup(_BEHIND))
        if self._undated and any(datum.needs_due_date for datum in data):
            undated = "A job with no due date is due when it would end without waiting."
            sentences.append(Markup(undated))
        if self.network.time_unit:
            sentences.append(fill("Times are in {}.", self.network.time_unit))
        sentences.append(Markup("If you know only how many jobs there are, count these as 0."))
        return series(sentences, " ")

    def _named(self, signal: _Signal, notes: _Notes) -> Markup:
        """A signal's name. What explains it is added to the notes."""
        network, queues, meanings = self.network, self.ranking.queues, notes.meanings
        kind, classes = signal
        if kind in _SIGNAL_MEANINGS:
            meanings[kind] = fill(_SIGNAL_MEANINGS[kind], _number(queues["unit"][0]))
        if kind == "logarithm":
            return quantity("queue", network.classes[classes[0]])
        meanings["waiting"] = Markup("<var>waiting[…]</var> counts a class's jobs that wait.")
        if kind == "fill":
            name = quantity("fill", network.classes[classes[0]])
            waiting = series((quantity("waiting", network.classes[i]) for i in classes), " + ")
            size = int(queues["batch_size"][classes[0]])
            meanings[name] = fill("{} = the fractional part of (({}) ÷ {})", name, waiting, size)
            return name
        server = self._server_of(signal)
        if self._is_short(server):
            notes.work[server] = self._work(server)
        else:
            meanings["elsewhere"] = Markup(
                "A <var>work[…]</var> not given here is on that server's card."
            )
        return quantity(kind, network.servers[server])

    def _server_of(self, signal: _Signal) -> int:
        """A server's work is the signal with the server's own number."""
        return int(self.ranking.queues["work"][signal.classes[0]])

    def _is_short(self, server: int) -> bool:
        return len(self._signals[server].classes) <= _MOST_REPEATED

    def _work(self, server: int) -> Markup:
        network, time = self.network, self.ranking.queues["time"]
        classes = self._signals[server].classes
        addends = (Addend(time[i], quantity("waiting", network.classes[i])) for i in classes)
        work = total(addends, _number)
        return fill("{} = {}", quantity("work", network.servers[server]), work)


def formula_of(rule: DispatchRule) -> list[tuple[str, str]]:
    """Each weight with the meaning of its term, if all servers share a tuned formula."""
    if not isinstance(rule, JobScores):
        return []
    unit = f"{rule.table.ranking.queues['unit'][0]:g} {rule.network.time_unit or ''}".strip()
    meanings = {name: TERMS[name].meaning for name in rule.weights}
    if first := next((name for name in meanings if "congest" in name), None):
        meanings[first] += ". " + CONGESTION.removesuffix(".")
    return [(exact(w), meanings[name].format(unit=unit)) for name, w in rule.weights.items()]


def _job_addends(formula: Record, keys: list[str]) -> list[Addend]:
    return [Addend(formula[key], fill("<var>{}</var>", _OF_JOB[key].name)) for key in keys]


def _number(value: float) -> str:
    return rounded(value, _DIGITS)
