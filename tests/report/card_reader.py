"""Follows the cards of a report as a person would, knowing nothing of fluidq but their words."""

import html
import math
import re
from fractions import Fraction
from functools import cache

QUANTITY = r"(\w+)\[([^\]]+)\]"
# Without the jobs' own times, the cards say to count these as 0.
OF_A_JOB = ("wait", "time to due", "behind", "late", "tied", "slack", "ratio", "weight")


class Cards:
    def __init__(self, page):
        self.lines = {}
        for card in re.findall(r'(?s)<details class="card.*?</details>', page):
            found = re.findall(r'<p class="\w+"(?: style="--depth: (\d+)")?>(.*?)</p>', card)
            server = html.unescape(re.search("<b>(.*?)</b>", card)[1])
            self.lines[server] = tuple((int(depth or 0), _plain(text)) for depth, text in found)

    def starts(self, jobs, waiting, free):
        """How many machines of each server start on each class, by (class, server)."""
        views = {server: _View(self, server, jobs, waiting) for server in self.lines}
        offers = {
            (name, server): count * (views[server].order(name)[0] == server)
            for server in views
            for name, count in waiting.items()
        }
        while True:
            taken, before = {}, dict(offers)
            for server, view in views.items():
                on_offer = {name: offers[name, server] for name in waiting}
                for name in view.choices(on_offer, free[server]):
                    taken[name, server] = taken.get((name, server), 0) + 1
                for name, left in on_offer.items():
                    order = view.order(name)
                    if server in order[:-1]:
                        offers[name, order[order.index(server) + 1]] = left
            if offers == before:
                return taken


class _View:
    """One card, in one state."""

    def __init__(self, cards, server, jobs, waiting):
        self.cards, self.server, self.jobs, self.waiting = cards, server, jobs, waiting
        self.lines, self.count = cards.lines[server], cache(self.count)
        self.ranked = self.ranking(self.section())

    def find(self, pattern, server=None):
        return _matches(pattern, self.cards.lines[server or self.server])

    def order(self, name):
        found = self.find(f"^{re.escape(name)} is offered to (.*)")
        return found[0][1].split(", then ") if found else [self.server]

    def choices(self, on_offer, machines):
        """The class that each free machine takes. What is left stays in `on_offer`."""
        view, offered = self, dict(on_offer)
        for _ in range(machines):
            if on_offer != offered:  # "count again", which changes only the jobs that wait
                left = {k: jobs - offered[k] + on_offer[k] for k, jobs in self.waiting.items()}
                view = _View(self.cards, self.server, self.jobs, left)
            for name, conditions in view.ranked:
                least, most = self.batch(name)
                if on_offer[name] >= least and all(
                    self.holds(c, on_offer[name]) for c in conditions
                ):
                    on_offer[name] -= min(most, on_offer[name])
                    yield name
                    break

    def batch(self, name):
        for match in self.find(
            r"^A batch needs (\d+) waiting and takes up to (\d+), .*for: (.*)\.$"
        ):
            if name in match[3].split("; "):
                return int(match[1]), int(match[2])
        return 1, 1

    def section(self):
        lines, applies = [], True
        for depth, text in self.lines:
            if match := re.fullmatch(
                r"With (up to|more than) ([\d,]+) jobs? in the whole network", text
            ):
                is_few = sum(self.jobs.values()) <= int(match[2].replace(",", ""))
                applies = is_few == (match[1] == "up to")
            elif applies:
                lines.append((depth, text))
        return lines

    def ranking(self, lines):
        """The classes from the first down, each with its conditions."""
        texts = [text for _, text in lines]
        if any("with the highest score" in text for text in texts):
            scored = [self.scored(text) for text in texts if " scores " in text]
            return [row[1:] for row in sorted(filter(None, scored), key=lambda row: -row[0])]
        if any(text.startswith("Follow the tests") for text in texts):
            steps = self.leaf([line for line in lines if re.match("If |Otherwise", line[1])])
        elif found := self.exceptions(texts):
            steps = [] if found[0] == "nothing" else found[0].split(", then ")
        elif found := self.find(r"^(?:If you cannot tell which, take|All are of) (.*)\.$"):
            steps = found[0][1].split(", then ")
        else:
            patterns = r"\d+\. (.*)", r"Start (.*), if it has a job (?:waiting|on offer)\."
            steps = [m[1] for text in texts for p in patterns if (m := re.fullmatch(p, text))]
        parts = (re.fullmatch(r"(.*?)(?: \(only if (.*)\))?", step) for step in steps)
        return [(part[1], part[2].split(" and ") if part[2] else []) for part in parts]

    def exceptions(self, texts):
        """The lists of those that apply."""
        pattern = (
            r"(?:Exception|Failing that): if (.*) (?:has|together have) (at most|more than) "
            r"(\d+) jobs?, waiting or in service, the list is (.*)\."
        )
        lists = []
        for match in filter(None, (re.fullmatch(pattern, text) for text in texts)):
            jobs = sum(self.jobs[name] for name in match[1].split(" and "))
            if (jobs > int(match[3])) == (match[2] == "more than"):
                lists.append(match[4])
        return lists

    def leaf(self, lines):
        level = 0
        for depth, text in lines:
            if depth == level:
                test, steps = re.fullmatch(
                    r"(?:If |Otherwise, if |Otherwise)(.*?): ?(.*)", text
                ).groups()
                if not test or self.holds(test):
                    if steps:
                        return [] if steps == "nothing" else steps.split(", then ")
                    level += 1
        raise AssertionError("the tests lead nowhere")

    def scored(self, text):
        name, rest = text.split(" scores ")
        formula, *clauses = rest.split("; ")
        score, conditions = self.value(formula), []
        for clause in clauses:
            if match := re.fullmatch("skip it if that is below 0(?:, unless (.*))?", clause):
                if score < 0 and not (match[1] and self.holds(match[1])):
                    return None
            elif not clause.startswith(("share left", "time needed", "time left")):
                conditions.append(re.fullmatch("take it only if (.*)", clause)[1])
        return score, name, conditions

    def holds(self, test, on_offer=None):
        left, sign, right = re.split(" ([≤<>=]) ", test.replace("its jobs on offer", str(on_offer)))
        gap = self.value(left) - self.value(right)
        return {"≤": gap <= 0, "<": gap < 0, ">": gap > 0, "=": gap == 0}[sign]

    def value(self, formula):
        """In exact arithmetic, as with a pencil."""
        return eval(_compiled(formula), {"F": _number, "count": self.count, "stock": self.stock})

    def stock(self):
        (match,) = self.find(r"^safety stock = (\S+) × √\(jobs in the whole network\), rounded up")
        square, stock = self.value(match[1]) ** 2 * sum(self.jobs.values()), 1
        while stock**2 < square:
            stock += 1
        return stock

    def count(self, kind, name):
        if kind in ("jobs", "waiting", "queue"):
            assert self.find(rf"^{kind}\[…\] ")
        if kind == "queue":
            return Fraction(math.log(1 + self.waiting[name]))
        if kind in ("jobs", "waiting"):
            return getattr(self, kind)[name]
        if kind == "congestion":
            (match,) = self.find(r"^congestion\[…\] is work ÷ \(work \+ (\S+)\),")
            return self.count("work", name) / (self.count("work", name) + self.value(match[1]))
        pattern = rf"^{kind}\[{re.escape(name)}\] = (the fractional part of )?([^:]*)"
        if not (found := self.find(pattern)):
            assert self.find("on that server's card")
            found = self.find(pattern, name)
        return self.value(found[0][2]) % 1 if found[0][1] else self.value(found[0][2])


@cache
def _compiled(formula):
    def token(match):
        if match[1]:
            return f"count({match[1]!r}, {match[2]!r})"
        if match[0] == "safety stock":
            return "stock()"
        return "0" if match[0] in OF_A_JOB else f"F({match[0].replace(',', '')!r})"

    pattern = rf"{QUANTITY}|safety stock|{'|'.join(OF_A_JOB)}|[\d.,]+(?:e[+-]\d+|/\d+)?"
    signs = formula.translate(str.maketrans("−×÷", "-*/"))
    return compile(re.sub(pattern, token, signs), "card", "eval")


_number = cache(Fraction)


@cache
def _matches(pattern, lines):
    return [match for _, text in lines if (match := re.search(pattern, text))]


def _plain(markup):
    return html.unescape(re.sub("class <b>|<[^>]*>", "", markup))
