"""When rounds of learning end: at a goal, when more work no longer pays, or before a deadline."""

import math
from typing import NamedTuple

from fluidq.support.deadline import Deadline

# The values below are judgements, and the benchmarks of policies test them as a whole.
# Learning has stalled once this many times the solves have cut the loss by less than this share.
_MORE_SOLVES, _LEAST_GAIN = 4.0, 0.05
# Each of the two losses compared is over this many rounds, and this many new states or more.
_ROUNDS, _STATES = 3, 3000
# The share of a round's time that does not fall with its solves, and the smallest round that is
# worth that, beside the last
_FITTING, _SMALLEST = 0.4, 0.2


class _Round(NamedTuple):
    solved: int
    loss: float
    states: int


class Pace:
    """The loss of each round's policy on new states, and the time that the last round took."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self._left = deadline, deadline.remaining
        self._rounds: list[_Round] = []
        self._size = 0

    def record(self, solved: int, loss: float, states: int) -> None:
        """After so many solves in all, the policy had this mean loss on so many new states."""
        self._rounds.append(_Round(solved, loss, states))

    def next_size(self, wanted: int) -> int:
        """The solves of the next round, or 0 for none. One that ends too late would be wasted."""
        before, self._left = self._left, self._deadline.remaining
        if self._size and self._left < before < math.inf:
            share = (self._left / (before - self._left) - _FITTING) / (1 - _FITTING)
            wanted = min(wanted, int(share * self._size)) if share >= _SMALLEST else 0
        self._size = wanted if self._left and not self._has_stalled() else 0
        return self._size

    def has_met(self, goal: float, enough: float) -> bool:
        """Whether the last rounds, over enough states, met the goal on average."""
        return _last_loss(self._rounds, 1, enough) <= goal

    def _has_stalled(self) -> bool:
        rounds = self._rounds
        earlier = [own for own in rounds if _MORE_SOLVES * own.solved <= rounds[-1].solved]
        now, then = (_last_loss(own, _ROUNDS, _STATES) for own in (rounds, earlier))
        return now > (1 - _LEAST_GAIN) * then


def _last_loss(rounds: list[_Round], fewest: int, enough: float) -> float:
    """The mean over the last rounds that hold enough states, or infinity if all have too few."""
    states = total = 0.0
    for count, own in enumerate(reversed(rounds), 1):
        states, total = states + own.states, total + own.states * own.loss
        if count >= fewest and states >= enough and states:
            return total / states
    return math.inf
