"""A card for each server, which says in plain words what it starts next.

The cards are read off the compiled table, as `dispatch` and the simulator are, so they cannot
follow another rule than the one that was tested.
"""

import math
from typing import NamedTuple

from markupsafe import Markup

from fluidq.dispatch.base import DispatchRule
from fluidq.display.network_words import machines_of
from fluidq.network import Network
from fluidq.report.cards.by_class import ClassRanking
from fluidq.report.cards.by_job import JobRanking
from fluidq.report.cards.floor import FloorLines
from fluidq.report.cards.lines import FIRST_IN_CLASS, Line, class_name, fill, series
from fluidq.simulation.floor import preempting
from fluidq.support.messages import printable

# The characters that fit in a line of half a page
_NARROW = 60
# The space between two lines, in rows of text
_GAP = 0.3
# The characters by which each level of tests is indented
_INDENT = 3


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
        return any(len(line.text.striptags()) > _NARROW for line in self.lines if line.is_listed)

    def rows(self, width: int) -> int:
        """The rows that its lines fill, at so many characters across."""
        return sum(_rows(line, width) for line in self.lines)

    def sheets(self, width: int, height: int) -> list[list[Line]]:
        """The lines, in parts that each fit a page of so many characters across and down."""
        sheets, room = [list[Line]()], float(height)
        for line in self.lines:
            rows = _rows(line, width) + _GAP
            if rows > room and sheets[-1]:
                sheets.append([])
                room = height
            sheets[-1].append(line)
            room -= rows
        return sheets


def cards_of(rule: DispatchRule, preemptive: bool | None) -> list[Card]:
    """The cards of the servers that have classes."""
    network, table = rule.network, rule.table
    floor, preempts = FloorLines(network, table), preempting(network, preemptive, table)
    by_job = JobRanking(network, table) if len(table.ranking.formulas) else None
    cards = []
    for j, machines in enumerate(machines_of(network)):
        classes = len(network.server_activities[j])
        if not classes:
            continue
        rest = "If no job qualifies, wait, and look again when one arrives or moves on."
        if table.first_come:
            choice = _first_come(network, j)
        elif by_job is not None:
            choice = by_job.lines(j)
        else:
            choice = ClassRanking(network, table, j).lines()
            rest = f"{FIRST_IN_CLASS} {rest}"
        rest = " ".join([rest, *rule.release_notes()])
        is_alone = network.machines[j] == network.most_machines[j] == 1
        staffing = "1 machine" if is_alone else f"{machines} machines"
        if j in network.machine_schedules:
            staffing += ", by shift"
        lines = [*floor.before(j), *choice, *floor.setups(j), *floor.overflow(j)]
        when = _when(preempts[j], is_alone)
        cards.append(Card(network.servers[j], staffing, classes, when, lines, rest))
    return cards


def cards_text(cards: list[Card]) -> str:
    """The cards for a terminal. What they all say alike stands once, at the end."""
    lines = []
    for card in cards:
        lines.append(f"{printable(card.server)}:")
        for line in card.lines:
            indent = "  " * (line.depth + (2 if line.is_listed else 1))
            ending = ":" if line.kind == "heading" else ""
            lines.append(indent + line.text.striptags() + ending)
    return "\n".join([*lines, "", *dict.fromkeys(card.rest for card in cards)])


def _first_come(network: Network, server: int) -> list[Line]:
    names = [class_name(network.activities[a][0]) for a in network.server_activities[server]]
    if len(names) == 1:
        note = fill("All are of {}.", names[0])
    else:
        note = fill("If you cannot tell which, take {}.", series(names, ", then "))
    return [Line("text", Markup("Start the job that has waited longest.")), Line("note", note)]


def _when(preempts: bool, is_alone: bool) -> str:
    if preempts:
        each = "" if is_alone else " for each machine in turn"
        return (
            "Whenever a job arrives or moves on, count every job as waiting and choose "
            f"afresh{each}. A job that loses its machine resumes later."
        )
    if is_alone:
        return "When the machine is free, choose as below. Never interrupt a job."
    return (
        "For each free machine in turn, choose as below. After each start, count the jobs that "
        "wait here again. Never interrupt a job."
    )


def _rows(line: Line, width: int) -> int:
    return math.ceil(len(line.text.striptags()) / max(width - _INDENT * line.depth, 1))
