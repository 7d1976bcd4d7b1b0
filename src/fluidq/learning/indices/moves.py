"""Moves of one index in one leaf, and which of them are worth a new split."""

from typing import NamedTuple

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.losses import losses
from fluidq.learning.indices.samples import TrainingSamples, importance_sample, index_units
from fluidq.support.arrays import Floats, Ints
from fluidq.support.threads import Map

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# Each index is moved up and down by steps of this many sizes,
_STEP_SIZES = 6
# each smaller than the last by this factor.
_STEP_RATIO = 2.7
# Every move is screened on as many samples as there are plans, within these bounds.
_FEWEST_SCREENED = 800
_MOST_SCREENED = 2500
# The most moves that are chosen for a server
_MOST_MOVES = 12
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
    count = int(np.clip(samples.plans, _FEWEST_SCREENED, _MOST_SCREENED))
    drawn, weight = importance_sample(loss + loss.mean(), count, rng)
    screened, unit = samples.take(drawn), index_units(policy.network)
    sizes = 2 * _STEP_RATIO ** -(np.arange(_STEP_SIZES) + rng.random() - 0.5)
    steps = np.r_[-sizes, sizes[::-1]][:, None]
    moves = {
        server: np.kron(np.diag(unit[activities]), steps)
        for server, activities in enumerate(policy.network.server_activities)
        if len(activities)
    }
    table = losses(policy, screened, moves, map) * weight[:, None]
    savings = table[:, :1] - table[:, 1:]
    ends = np.cumsum([len(server_moves) for server_moves in moves.values()])
    found = []
    for server, saved in zip(moves, np.split(savings, ends[:-1], axis=1), strict=True):
        labels = policy.trees[server].predict(screened.states)
        for label, (saving, chosen) in _best_moves(labels, saved).items():
            found.append(LeafMoves(saving, server, label, moves[server][chosen]))
    return sorted(found, key=lambda leaf: -leaf.saving)


def _best_moves(label: Ints, saved: Floats) -> dict[int, tuple[float, list[int]]]:
    """Each leaf's saving and moves, chosen greedily by how much of the remaining loss they mend.

    A move may harm far more than it helps. Help from a second server is such a move: it gains
    little where it is right, and loses much where it is wrong.
    """
    member = (label == np.arange(label.max() + 1)[:, None]).astype(float)
    gains, harm = saved.clip(min=0), member @ (-saved).clip(min=0)
    chosen: dict[int, tuple[float, list[int]]] = {}
    for _ in range(_MOST_MOVES):
        gain = member @ gains
        score = gain * (gain / (gain + _HARM * harm).clip(min=np.finfo(float).tiny))
        leaf, move = map(int, np.unravel_index(score.argmax(), score.shape))
        if score[leaf, move] <= 0:
            break
        saving, moves = chosen.get(leaf, (0.0, []))
        chosen[leaf] = saving + score[leaf, move], [*moves, move]
        gains = (gains - (gains[:, move] * member[leaf])[:, None]).clip(min=0)
    return chosen
