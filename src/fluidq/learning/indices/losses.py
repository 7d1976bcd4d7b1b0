"""What a policy loses on the samples, and what it would lose with other indices or other leaves."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fluidq.control.indices import IndexTable, IndexTrees
from fluidq.learning.indices.basis import (
    Basis,
    follow,
    new_basis,
    order_by_cell,
    reoptimise,
    set_index,
    set_leaf,
    worth_of,
)
from fluidq.learning.indices.samples import TrainingSamples, least_indices
from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import kernel
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees.forest import leaf_label, weighted_sum

# The samples in one task. A judgement.
_CHUNK = 1024
# A loss below this share of the worth at stake is a tie. Plans are exact to the same share.
_TIE = 1e-9


def policy_losses(policy: IndexTrees, samples: TrainingSamples, map: Map) -> Floats:
    """What the policy loses on each sample."""
    return losses(policy, samples, {}, map)[:, 0]


def losses(
    policy: IndexTrees, samples: TrainingSamples, moves: dict[int, Floats], map: Map
) -> Floats:
    """Each sample's loss under the policy, and then with each of a server's `moves` in turn.

    A move is added to that server's indices, down to their floors. The other servers keep theirs.
    """
    servers = np.array([j for j, rows in moves.items() for _ in rows], np.int64)
    values = np.zeros((len(servers), len(policy.network.server)))
    for j, rows in moves.items():
        values[np.ix_(servers == j, policy.network.server_activities[j])] = rows
    floor = least_indices(policy.network)
    pieces = map(partial(_losses_of_chunk, policy, servers, values, floor), _chunks(samples))
    return np.concatenate([np.empty((0, len(servers) + 1)), *pieces])


def split_gains(
    policy: IndexTrees, samples: TrainingSamples, map: Map
) -> dict[tuple[int, int], tuple[Ints, Floats]]:
    """For each server and split: the samples that it matters to, and what going right saves."""
    pieces = map(partial(_gains_of_chunk, policy), _chunks(samples))
    chunk_rows, chunk_nodes, chunk_gains = zip(*pieces, strict=True)
    rows = np.concatenate([rows + _CHUNK * k for k, rows in enumerate(chunk_rows)])
    node, gain = np.concatenate(chunk_nodes), np.concatenate(chunk_gains)
    order, forest = np.argsort(node, kind="stable"), policy.table.forest
    groups = np.split(order, np.searchsorted(node[order], np.arange(1, len(forest.left))))
    return {
        (j, k): (rows[groups[root + k]], gain[groups[root + k]])
        for j, (root, tree) in enumerate(zip(forest.root, policy.trees, strict=True))
        for k in np.flatnonzero(tree.left >= 0).tolist()
    }


def _chunks(samples: TrainingSamples) -> Iterator[TrainingSamples]:
    return (samples.take(slice(k, k + _CHUNK)) for k in range(0, len(samples.best), _CHUNK))


def _losses_of_chunk(
    policy: IndexTrees, servers: Ints, moves: Floats, floor: Floats, samples: TrainingSamples
) -> Floats:
    stop_if_cancelled()
    earned = np.empty((len(samples.best), len(servers) + 1))
    arrays = new_basis(policy), policy.table
    order = order_by_cell(samples.states)
    _try_moves(*arrays, servers, moves, floor, order, samples.states, samples.worth, earned)
    loss = samples.best[:, None] - earned
    return np.where(loss > _TIE * np.abs(samples.worth).sum(axis=1, keepdims=True), loss, 0.0)


def _gains_of_chunk(policy: IndexTrees, samples: TrainingSamples) -> tuple[Ints, Ints, Floats]:
    stop_if_cancelled()
    gain = np.zeros((len(samples.best), len(policy.table.forest.left)))
    order = order_by_cell(samples.states)
    _try_sides(new_basis(policy), policy.table, order, samples.states, samples.worth, gain)
    row, node = np.nonzero(np.abs(gain) > _TIE * np.abs(samples.worth).sum(axis=1, keepdims=True))
    return row, node, gain[row, node]


@kernel
def _try_moves(
    basis: Basis,
    table: IndexTable,
    servers: Ints,
    moves: Floats,
    floor: Floats,
    order: Ints,
    states: Floats,
    worth: Floats,
    earned: Floats,
) -> None:
    """Set `earned[s, t + 1]` to what the effort is worth in state s after move t.

    Column 0 is for the unmoved indices.
    """
    index = np.empty(len(basis.indices))
    for s in order:
        follow(basis, table, states[s])
        earned[s, 0] = worth_of(basis, worth[s])
        for a in range(len(index)):
            index[a] = basis.indices[a]
        for t, j in enumerate(servers):
            activities = table.activities[table.start[j] : table.start[j + 1]]
            for a in activities:
                if moves[t, a] != 0:
                    set_index(basis, a, max(index[a] + moves[t, a], floor[a]))
            earned[s, t + 1] = worth_of(basis, worth[s]) if reoptimise(basis) else earned[s, t]
            for a in activities:
                set_index(basis, a, index[a])


@kernel
def _try_sides(
    basis: Basis, table: IndexTable, order: Ints, states: Floats, worth: Floats, gain: Floats
) -> None:
    """Set `gain[s, k]` to what state s earns more on the right of split k than on its left."""
    forest = table.forest
    for s in order:
        state = states[s]
        follow(basis, table, state)
        current = earned = worth_of(basis, worth[s])
        for j in range(len(forest.root)):
            node = forest.root[j]
            while forest.left[node] >= 0:
                left, right = forest.left[node], forest.right[node]
                goes_left = weighted_sum(forest, node, state)[0] <= 0
                set_leaf(basis, table, j, leaf_label(forest, right if goes_left else left, state))
                if reoptimise(basis):
                    earned = worth_of(basis, worth[s])
                gain[s, node] = earned - current if goes_left else current - earned
                node = left if goes_left else right
            set_leaf(basis, table, j, forest.label[node])
