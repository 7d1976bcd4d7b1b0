"""The search for the cheapest machines that meet every target.

From the square-root rule, all shifts close in on their targets at once, in steps that halve. Then
single machines are added until no target is missed. Last, each saving is tried: a machine fewer,
or an exchange between servers that share a class. Savings far apart in time share their runs.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from fluidq.display.network_words import time_of
from fluidq.errors import InputError
from fluidq.network.stability import is_overloaded
from fluidq.support.arrays import Bools, Ints
from fluidq.support.messages import quote
from fluidq.what_if.roster import Assignment
from fluidq.what_if.service_levels import Levels, Sampler

# Enough rounds of halving steps for any size. The later stages mend what they leave.
_MOST_ROUNDS = 30
# A target is out of reach if it is missed with so many times the highest offered load.
_MOST_LOADS = 5
# And with so many machines more, for small loads
_MOST_SPARE = 30
# The halving steps give a shift at most `_MOST_LOADS` times its load, and so many machines more.
_FIRST_SPARE = 2
# A cost that falls by less than this share has not fallen, but for rounding.
_ROUNDING = 1e-9


class Move(NamedTuple):
    """One machine fewer for each mention of a shift in `fewer`, and one more for each in `more`."""

    fewer: tuple[int, ...]
    more: tuple[int, ...] = ()

    def made_in(self, staffing: Ints) -> Ints:
        moved = staffing.copy()
        np.add.at(moved, list(self.fewer), -1)
        np.add.at(moved, list(self.more), 1)
        return moved


def cheapest_staffing(sampler: Sampler) -> tuple[Ints, Levels]:
    """The best of a search from each assignment, and its levels on fresh seeds."""
    searches = [_Search(sampler, assignment) for assignment in sampler.roster.assignments]
    found = [search.cheapest() for search in searches]
    best = int(np.argmin(np.array(found) @ sampler.roster.costs))
    return searches[best].confirmed(found[best])


class _Search:
    """From one assignment of classes to servers, which decides where machines are added."""

    def __init__(self, sampler: Sampler, assignment: Assignment) -> None:
        self._loads, self._answers_for = assignment
        self._sampler, self._roster = sampler, sampler.roster
        self._most = int(_MOST_LOADS * self._loads.max()) + _MOST_SPARE

    def cheapest(self) -> Ints:
        """No single saving keeps every target."""
        ample = self._roster.staffed(np.full(len(self._roster.shifts), self._most))
        if is_overloaded(ample):
            raise InputError(
                f"server {quote(ample.servers[ample.loads.argmax()])} cannot keep up, and is not "
                "staffed here. Give it more machines, or a machine_cost and a class with a "
                "service_level."
            )
        staffing = self._closed_in()
        while True:
            levels = self._measure(staffing)
            if not levels.missed.any():
                return self._after_savings(staffing)
            missed = levels.clearly_missed if levels.clearly_missed.any() else levels.missed
            staffing = self._raised(staffing, missed)

    def confirmed(self, staffing: Ints) -> tuple[Ints, Levels]:
        """With its levels on seeds that had no part in choosing it, and more machines if needed."""
        stream = 1
        while True:
            levels = self._measure(staffing, stream)
            if not levels.clearly_missed.any():
                return staffing, levels
            staffing, stream = self._raised(staffing, levels.clearly_missed), stream + 1

    def _measure(self, staffing: Ints, stream: int = 0) -> Levels:
        """Until all targets are clearly met, or one is clearly missed."""
        everything = np.ones((1, len(self._roster.targets)), bool)
        network = self._roster.staffed(staffing)
        return self._sampler.measure(network, partial(_decides, everything), stream)

    def _closed_in(self) -> Ints:
        """A shift's step doubles until it first turns back, and from then on halves."""
        roster, loads = self._roster, self._loads
        staffing = self._made_possible(np.ceil(loads + np.sqrt(loads)).astype(np.int64))
        step = np.maximum(np.sqrt(loads) // 2, 1).astype(np.int64)
        last, has_turned = np.zeros_like(step), np.zeros(len(step), bool)
        # A quiet shift must not keep doubling for a longer target that other shifts miss.
        highest = np.ceil(_MOST_LOADS * loads).astype(np.int64) + _FIRST_SPARE
        for _ in range(_MOST_ROUNDS):
            missed = self._sampler.measure(roster.staffed(staffing), lambda _: True).missed
            has_slack = ~roster.serves[:, missed].any(axis=1)
            direction = np.where(self._short(staffing, missed), 1, np.where(has_slack, -1, 0))
            has_turned |= direction * last < 0
            step = np.where(has_turned, step // 2, np.where(direction * last > 0, 2 * step, step))
            moved = self._made_possible((staffing + direction * step).clip(0, highest))
            if (moved == staffing).all():
                break
            staffing, last = moved, direction
            step = step.clip(max=self._most)
        return staffing

    def _made_possible(self, staffing: Ints) -> Ints:
        """Give a server without machines one, on its busiest shift."""
        roster = self._roster
        for j in roster.servers:
            shifts = np.flatnonzero(roster.shift_server == j)
            if not staffing[shifts].any():
                staffing[shifts[self._loads[shifts].argmax()]] = 1
        return staffing

    def _short(self, staffing: Ints, missed: Bools) -> Bools:
        """The shifts that need more machines: those of overloaded servers, or of missed targets."""
        roster, network = self._roster, self._roster.staffed(staffing)
        if not is_overloaded(network):
            return self._answers_for @ missed
        is_busiest = np.isclose(network.loads, network.loads.max())[roster.shift_server]
        if roster.runs_once:  # only its last shift lasts for good
            return is_busiest & [shift.end == roster.cycle for shift in roster.shifts]
        return is_busiest & (self._loads > 0)

    def _raised(self, staffing: Ints, missed: Bools) -> Ints:
        roster, short = self._roster, self._short(staffing, missed)
        at_most = short & (staffing >= self._most)
        # A target may span several shifts, of which one has all that it can use.
        if (can_rise := short & ~at_most).any():
            return staffing + can_rise
        hopeless = missed & self._answers_for[at_most].any(axis=0)
        target = roster.targets[(hopeless if hopeless.any() else missed).argmax()]
        when = "" if roster.is_steady else f" from {time_of(roster.network, target.start)}"
        raise InputError(
            f"class {quote(roster.network.classes[target.job_class])} misses its service level"
            f"{when} even with {self._most:,} machines. Its jobs wait for something else, such as "
            "a batch to fill, a setup or their release. Allow them a longer wait."
        )

    def _after_savings(self, staffing: Ints) -> Ints:
        """A move that fails can succeed later only if a machine has been added near it."""
        roster, moves = self._roster, list(self._moves())
        # The targets that each move may affect
        reach = {move: roster.affects[[*move.fewer, *move.more]].max(axis=0) for move in moves}
        untried = moves
        while untried:
            trial, tried, untried = self._next_trial(staffing, untried, reach)
            if not tried:
                break
            watched = np.array([reach[move] for move in tried])
            levels = self._sampler.measure(roster.staffed(trial), partial(_decides, watched))
            for move in tried:
                moved = move.made_in(staffing)
                # It may take a server's last machine, if the move that gave it another has failed.
                if levels.missed[reach[move]].any() or not roster.is_possible(moved):
                    continue
                staffing, again = moved, [move]
                if move.more:
                    again = [other for other in moves if (reach[other] & reach[move]).any()]
                untried = list(dict.fromkeys(again + untried))
        return staffing

    def _next_trial(
        self, staffing: Ints, untried: list[Move], reach: dict[Move, Bools]
    ) -> tuple[Ints, list[Move], list[Move]]:
        """The staffing after moves that affect no target in common, those moves, and the rest."""
        roster, trial, taken = self._roster, staffing, np.zeros(len(self._roster.targets), bool)
        tried, left = list[Move](), list[Move]()
        for move in untried:
            if (taken & reach[move]).any():
                left.append(move)
                continue
            moved = move.made_in(trial)
            if roster.is_possible(moved) and not is_overloaded(roster.staffed(moved)):
                trial, taken = moved, taken | reach[move]
                tried.append(move)
            elif tried and roster.is_possible(move.made_in(staffing)):
                left.append(move)  # it may do without the others
        return trial, tried, left

    def _moves(self) -> Iterator[Move]:
        """A machine fewer, the dearest first. Then exchanges of one machine for one or two."""
        roster, costs = self._roster, self._roster.costs
        dearest_first = np.argsort(-costs, kind="stable").tolist()
        yield from (Move((k,)) for k in dearest_first)
        for k in dearest_first:
            shares_jobs = roster.serves[:, roster.serves[k]].any(axis=1)
            others = np.flatnonzero(shares_jobs & (roster.shift_server != roster.shift_server[k]))
            exchanges = [Move((k,), (other,)) for other in others.tolist()]
            for pair in combinations_with_replacement(others.tolist(), 2):
                exchanges += [Move(pair, (k,)), Move((k,), pair)]
            for move in exchanges:
                if costs[list(move.more)].sum() < (1 - _ROUNDING) * costs[list(move.fewer)].sum():
                    yield move


def _decides(watched: Bools, levels: Levels) -> bool:
    """Whether each row's targets are all clearly met, or one of them is clearly missed."""
    fails = (watched & levels.clearly_missed).any(axis=1)
    is_open = (watched & ~levels.is_clear).any(axis=1)
    return bool((fails | ~is_open).all())
