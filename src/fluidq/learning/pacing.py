"""When rounds of learning end: at a goal, when more work no longer pays, or before a deadline."""

import math
from typing import NamedTuple

from fluidq.support.deadline import Deadline

# The values below are judgements, and the benchmarks of policies test them as a whole.
# Learning has stalled when the solves have grown by this factor,
_STALL_GROWTH = 4.0
# and the loss has meanwhile fallen by less than this share.
_STALL_GAIN = 0.05
# That test averages each loss over at least this many rounds, and this many new states.
_STALL_ROUNDS = 3
_STALL_STATES = 3000
# Fitting takes this share of a round's time, however few states the round solves.
_FITTING_SHARE = 0.4
# So a round is not worth starting with less than this share of the last one's states.
_SMALLEST_ROUND = 0.2


class _RoundLoss(NamedTuple):
    solved: int
    loss: float
    states: int


class Pace:
    """The loss of each round's policy on new states, and the time that the last round took."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self._seconds_left = deadline, deadline.remaining
        self._rounds: list[_RoundLoss] = []
        self._last_size = 0

    def record(self, solved: int, loss: float, states: int) -> None:
        """After so many solves in all, the policy had this mean loss on so many new states."""
        self._rounds.append(_RoundLoss(solved, loss, states))

    def end_by(self, earlier: Deadline) -> None:
        """Plan the remaining rounds for an earlier deadline."""
        if earlier is not self._deadline and earlier.remaining < math.inf:
            self._seconds_left -= self._deadline.remaining - earlier.remaining
            self._deadline = earlier

    def next_size(self, wanted: int) -> int:
        """The solves of the next round, or 0 for none. One that ends too late would be wasted."""
        before, left = self._seconds_left, self._deadline.remaining
        if self._last_size and left < before < math.inf:
            rounds_left = left / (before - left)
            share = (rounds_left - _FITTING_SHARE) / (1 - _FITTING_SHARE)
            wanted = min(wanted, int(share * self._last_size)) if share >= _SMALLEST_ROUND else 0
        self._seconds_left = left
        self._last_size = wanted if left and not self._has_stalled() else 0
        return self._last_size

    def has_met(self, goal: float, fewest_states: float) -> bool:
        """Whether the last rounds, over enough states, met the goal on average."""
        return _recent_loss(self._rounds, 1, fewest_states) <= goal

    def _has_stalled(self) -> bool:
        rounds = self._rounds
        earlier = [round for round in rounds if _STALL_GROWTH * round.solved <= rounds[-1].solved]
        now = _recent_loss(rounds, _STALL_ROUNDS, _STALL_STATES)
        then = _recent_loss(earlier, _STALL_ROUNDS, _STALL_STATES)
        return now > (1 - _STALL_GAIN) * then


def _recent_loss(rounds: list[_RoundLoss], fewest_rounds: int, fewest_states: float) -> float:
    """The mean over the last rounds that hold enough states, or infinity if all have too few."""
    states = total = 0.0
    for count, round in enumerate(reversed(rounds), 1):
        states += round.states
        total += round.states * round.loss
        if count >= fewest_rounds and states >= fewest_states and states:
            return total / states
    return math.inf
