"""The instructions of a rule that scores single jobs, with each class's numbers filled in."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import TERMS
from fluidq.dispatch.table import Table
from fluidq.network import Network
from fluidq.network.products import products_of, sources_of
from fluidq.report.cards.by_class import is_shared
from fluidq.report.cards.lines import (
    FIRST_IN_CLASS,
    Line,
    class_name,
    exact,
    fill,
    quantity,
    rounded,
    series,
    times,
    total,
)
from fluidq.support.arrays import Ints, Record

# These numbers come from logarithms and from sums over routes, and so have no end.
_DIGITS = 6
# A longer sum is written once, on its own server's card, and not on each card that uses it.
_MOST_REPEATED = 6
# A job's own data: each field of a formula, its name on a card, and its meaning
_OF_JOB = {
    "wait": ("wait", "the job's time in this queue"),
    "until_due": ("time to due", "its due date less the time now"),
    "behind": ("behind", ""),
    "late": ("late", "<var>behind</var> if that is above 0, and else 0"),
    "tied": ("tied", "1 if the job must return to this very machine, and else 0"),
    "slack": ("slack", "the time to due less the class's <var>time needed</var>, and at least 0"),
    "log_ratio": ("ratio", "ln(time to due ÷ the class's <var>time left</var>), and at least 0"),
    "log_weight": ("weight", "ln(the job's tardiness cost ÷ the highest)"),
}
# The numbers of a class that some of those need: each one's field, its name, and who needs it
_OF_CLASS = (
    ("to_go", "share left", {"behind", "late"}),
    ("time_needed", "time needed", {"slack"}),
    ("time_left", "time left", {"log_ratio"}),
)
_BEHIND = (
    "<var>share left</var> is the part of the route's time still to come. <var>behind</var> is "
    "that × (due date − time of entry) − (due date − time now): how far the job lags an even pace."
)
_SIGNALS = {
    "logarithm": "<var>queue[…]</var> is ln(1 + the jobs that wait in that class).",
    "congestion": "<var>congestion[…]</var> is work ÷ (work + {}), with that server's work.",
}


class JobRanking:
    """What each server does under a table with a `ranking`."""

    def __init__(self, network: Network, table: Table) -> None:
        self.network, self.table, self.ranking = network, table, table.ranking
        # For each signal: its kind, and the classes whose waiting jobs it counts
        self._signals: dict[int, tuple[str, list[int]]] = {}
        for kind in "work", "congestion", "logarithm", "fill":
            counting = defaultdict(list)
            for i, signal in enumerate(self.ranking.queues[kind].tolist()):
                counting[signal].append(i)
            self._signals |= {signal: (kind, classes) for signal, classes in counting.items()}
        used = np.unique(self.ranking.parts["signal"]).tolist()
        self._watched = {self._home(signal) for signal in used} - {None}
        products = products_of(network, sources_of(network))
        self._undated = not products or not all(product.lead_time for product in products)

    def lines(self, server: int) -> list[Line]:
        network, notes = self.network, dict[object, Markup]()
        activities = network.server_activities[server]
        formulas = self.ranking.formulas[activities]
        classes = map(network.floor.of_class, network.activity_class[activities].tolist())
        has_ties = any(details.same_machine_as for details in classes)
        used = [
            field for field in _OF_JOB if formulas[field].any() and (field != "tied" or has_ties)
        ]
        available = "on offer" if is_shared(network, server) else "waiting"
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
            notes[server] = self._work(server)
        meanings = [text for key, text in notes.items() if type(key) is str]
        sums = [text for key, text in notes.items() if type(key) is not str]
        return lines + [Line("note", note) for note in (*self._job_notes(used), *meanings, *sums)]

    def _scores(
        self, activities: Ints, used: list[str], notes: dict[object, Markup]
    ) -> Iterator[Line]:
        """What a lone class adds to all its jobs alike is left out."""
        formulas, is_alone = self.ranking.formulas[activities], len(activities) == 1
        common = [k for k in used if not is_alone and (formulas[k] == formulas[k][0]).all()]
        for a, formula in zip(activities.tolist(), formulas, strict=True):
            terms: list[tuple[str, Markup | str]] = []
            if not is_alone:
                terms.append((_number(formula["constant"]), ""))
                for part in self.ranking.parts[formula["first"] : formula["stop"]]:
                    if signal := self._signal(int(part["signal"]), notes):
                        terms.append((_number(part["weight"]), times(signal)))
            terms += _job_terms(formula, [field for field in used if field not in common])
            text = fill("{} scores {}", class_name(self.network.activities[a][0]), total(terms))
            for field, name, users in _OF_CLASS:
                if users.intersection(used):
                    text += fill("; <var>{}</var> {}", name, _number(formula[field]))
            yield Line("item", text)
        if common:
            added = total(_job_terms(formulas[0], common))
            yield Line("text", fill("To each job's score, add {}.", added))

    def _job_notes(self, used: list[str]) -> list[Markup]:
        notes = [
            Markup(f"<var>{_OF_JOB[field][0]}</var> is {_OF_JOB[field][1]}.")
            for field in used
            if field != "behind"
        ]
        if "behind" in used or "late" in used:
            notes.append(Markup(_BEHIND))
        if self._undated and {"behind", "late", "until_due", "slack", "log_ratio"}.intersection(
            used
        ):
            notes.append(Markup("A job with no due date is due when it would end without waiting."))
        if used:
            unit = self.network.time_unit
            notes.append(
                fill(
                    "{}If you know only how many jobs there are, count these as 0.",
                    f"Times are in {unit}. " if unit else "",
                )
            )
        return [series(notes, " ")] if notes else []

    def _signal(self, signal: int, notes: dict[object, Markup]) -> Markup | None:
        """A signal's name. What explains it is added to the notes."""
        network, queues = self.network, self.ranking.queues
        if signal not in self._signals:  # of a server that is no class's first choice, and so 0
            return None
        kind, classes = self._signals[signal]
        if kind in _SIGNALS:
            notes[kind] = fill(_SIGNALS[kind], _number(queues["unit"][0]))
        if kind == "logarithm":
            return quantity("queue", network.classes[classes[0]])
        notes["waiting"] = Markup("<var>waiting[…]</var> counts a class's jobs that wait.")
        if kind == "fill":
            name = quantity("fill", network.classes[classes[0]])
            waiting = series((quantity("waiting", network.classes[i]) for i in classes), " + ")
            size = int(queues["batch_size"][classes[0]])
            notes[name] = fill("{} = the fractional part of (({}) ÷ {})", name, waiting, size)
            return name
        server = int(queues["work"][classes[0]])
        if self._is_short(server):
            notes[server] = self._work(server)
        else:
            notes["elsewhere"] = Markup(
                "A <var>work[…]</var> not given here is on that server's card."
            )
        return quantity(kind, network.servers[server])

    def _home(self, signal: int) -> int | None:
        """The server whose work a signal follows, if any."""
        kind, classes = self._signals.get(signal, ("", []))
        is_work = kind in ("work", "congestion")
        return int(self.ranking.queues["work"][classes[0]]) if is_work else None

    def _is_short(self, server: int) -> bool:
        return len(self._signals[server][1]) <= _MOST_REPEATED

    def _work(self, server: int) -> Markup:
        network, time = self.network, self.ranking.queues["time"]
        work = total(
            (_number(time[i]), times(quantity("waiting", network.classes[i])))
            for i in self._signals[server][1]
        )
        return fill("{} = {}", quantity("work", network.servers[server]), work)


def formula_of(rule: DispatchRule) -> list[tuple[str, str]]:
    """Each weight with the meaning of its term, if all servers share a tuned formula."""
    if not isinstance(rule, JobScores):
        return []
    unit = f"{rule.table.ranking.queues['unit'][0]:g} {rule.network.time_unit or ''}".strip()
    return [(exact(w), TERMS[name].meaning.format(unit=unit)) for name, w in rule.weights.items()]


def _job_terms(formula: Record, fields: list[str]) -> list[tuple[str, Markup | str]]:
    return [(_number(formula[k]), times(fill("<var>{}</var>", _OF_JOB[k][0]))) for k in fields]


def _number(value: float) -> str:
    return rounded(value, _DIGITS)
