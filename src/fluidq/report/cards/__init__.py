"""A card for each server, which says in plain words what it starts next.

The cards are read off the compiled table, as `dispatch` and the simulator are, so they cannot
follow another rule than the one that was tested.
"""

import math
from typing import NamedTuple

from markupsafe import Markup

from fluidq.dispatch.base import DispatchRule
from fluidq.display.network_words import machines_of
from fluidq.report.cards.by_class import ClassRanking
from fluidq.report.cards.by_job import JobRanking
from fluidq.report.cards.floor import Floor
from fluidq.report.cards.lines import FIRST_IN_CLASS, Line, class_name, fill, series
from fluidq.simulation.floor import preempting
from fluidq.support.messages import printable

# The characters that fit in a line of half a page
_NARROW = 60
# The space between two lines, in rows of text
_GAP = 0.3


class Card(NamedTuple):
    """`when` says at what moments the `lines` apply, and `rest` is what holds on every card."""

    server: str
    machines: str
    classes: int
    when: str
    lines: list[Line]
    rest: str

    @property
    def is_wide(self) -> bool:
        """Whether its tests or its sums would be hard to follow in half of a page."""
        items = (line for line in self.lines if line.kind in ("item", "branch"))
        return any(len(line.text.striptags()) > _NARROW for line in items)

    def sheets(self, width: int, height: int) -> list[list[Line]]:
        """The lines, in parts that each fit a page of so many characters across and down."""
        sheets, room = [list[Line]()], float(height)
        for line in self.lines:
            rows = math.ceil(len(line.text.striptags()) / max(width - 3 * line.depth, 1)) + _GAP
            if rows > room and sheets[-1]:
                sheets.append([])
                room = height
            sheets[-1].append(line)
            room -= rows
        return sheets


def cards_of(rule: DispatchRule, preemptive: bool | None) -> list[Card]:
    """The cards of the servers that have classes."""
    network, table = rule.network, rule.table
    floor, preempts = Floor(network, table), preempting(network, preemptive, table)
    by_job = JobRanking(network, table) if len(table.ranking.formulas) else None
    cards = []
    for j, machines in enumerate(machines_of(network)):
        if not len(activities := network.server_activities[j]):
            continue
        if table.first_come:
            names = [class_name(network.activities[a][0]) for a in activities]
            lines = [Line("text", Markup("Start the job that has waited longest."))]
            order = fill("If you cannot tell which, take {}.", series(names, ", then "))
            lines.append(Line("note", order if names[1:] else fill("All are of {}.", names[0])))
        else:
            lines = by_job.lines(j) if by_job else ClassRanking(network, table, j).lines()
        staffing = "1 machine" if machines == "1" else f"{machines} machines"
        if j in network.machine_schedules:
            staffing += ", by shift"
        rest = "If no job qualifies, wait, and look again when one arrives or moves on."
        if not (by_job or table.first_come):
            rest = f"{FIRST_IN_CLASS} {rest}"
        when = _when(preempts[j], alone=machines == "1")
        lines = [*floor.before(j), *lines, *floor.setups(j), *floor.overflow(j)]
        cards.append(Card(network.servers[j], staffing, len(activities), when, lines, rest))
    return cards


def cards_text(cards: list[Card]) -> str:
    """The cards for a terminal. What they all say alike stands once, at the end."""
    lines = []
    for card in cards:
        lines.append(f"{printable(card.server)}:")
        for kind, text, depth in card.lines:
            indent = "  " * (1 + depth + (kind in ("item", "branch")))
            lines.append(indent + text.striptags() + (":" if kind == "heading" else ""))
    return "\n".join([*lines, "", *dict.fromkeys(card.rest for card in cards)])


def _when(preempts: bool, alone: bool) -> str:
    if preempts:
        return (
            "Whenever a job arrives or moves on, count every job as waiting and choose afresh"
            + ("." if alone else " for each machine in turn.")
            + " A job that loses its machine resumes later."
        )
    if alone:
        return "When the machine is free, choose as below. Never interrupt a job."
    return (
        "For each free machine in turn, choose as below. After each start, count the jobs that "
        "wait here again. Never interrupt a job."
    )
