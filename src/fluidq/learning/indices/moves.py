"""Moves of one index in one leaf, and which of them are worth a new split."""

from typing import NamedTuple

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.losses import losses
from fluidq.learning.indices.samples import TrainingSamples, index_units, thinned
from fluidq.support.arrays import Floats, Ints
from fluidq.support.threads import Map

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# An index is moved by this many sizes of step each way, each this factor below the last.
_STEPS, _RATIO = 6, 2.7
# Every move is tried on a sample for each plan, within these bounds.
_SCREENED = 800, 2500
# The most moves that are chosen for a server
_CHOSEN = 12
# A new split will keep most samples from a move that harms them, so only this share of harm counts.
_HARM = 0.1


class LeafMoves(NamedTuple):
    """What a split of this leaf might save, and the rows of indices to add on its sides."""

    saving: float
    server: int
    label: int
    moves: Floats


def promising_moves(
    policy: IndexTrees, samples: TrainingSamples, loss: Floats, rng: np.random.Generator, map: Map
) -> list[LeafMoves]:
    """The leaves where a move helps some of the samples, best first."""
    drawn, weight = thinned(loss + loss.mean(), int(np.clip(samples.plans, *_SCREENED)), rng)
    few, unit = samples.take(drawn), index_units(policy.network)
    sizes = 2 * _RATIO ** -(np.arange(_STEPS) + rng.random() - 0.5)
    steps = np.r_[-sizes, sizes[::-1]][:, None]
    served = enumerate(policy.network.server_activities)
    moves = {j: np.kron(np.diag(unit[own]), steps) for j, own in served if len(own)}
    table = losses(policy, few, moves, map) * weight[:, None]
    parts = np.split(table[:, :1] - table[:, 1:], np.cumsum([len(m) for m in moves.values()]), 1)
    found = [
        LeafMoves(saving, j, label, moves[j][chosen])
        for j, saved in zip(moves, parts, strict=False)
        for label, (saving, chosen) in _best(policy.trees[j].predict(few.states), saved).items()
    ]
    return sorted(found, key=lambda leaf: -leaf.saving)


def _best(label: Ints, saved: Floats) -> dict[int, tuple[float, list[int]]]:
    """For some labels, a saving and moves: each in turn mends most of what the others have left.

    A move may harm far more than it helps. Help from a second server is such a move: it gains
    little where it is right, and loses much where it is wrong.
    """
    member = (label == np.arange(label.max() + 1)[:, None]).astype(float)
    gains, harm = saved.clip(min=0), member @ (-saved).clip(min=0)
    chosen: dict[int, tuple[float, list[int]]] = {}
    for _ in range(_CHOSEN):
        gain = member @ gains
        score = gain * (gain / (gain + _HARM * harm).clip(min=np.finfo(float).tiny))
        leaf, move = map(int, np.unravel_index(score.argmax(), score.shape))
        if score[leaf, move] <= 0:
            break
        saving, moves = chosen.get(leaf, (0.0, []))
        chosen[leaf] = saving + score[leaf, move], [*moves, move]
        gains = (gains - (gains[:, move] * member[leaf])[:, None]).clip(min=0)
    return chosen
