"""Moves of all the indices and all the planes at once, by stochastic gradient steps.

Who serves what depends on sums of indices across servers, so moving one number at a time soon
stalls. Let e(θ) be the effort that the allocation LP gives for indices θ, and w a sample's true
worth. The effort is a step function of θ, but over many samples the gradient of w · e(θ) is close
to the mean of

    (e(θ + εw) − e(θ − εw)) / 2ε

which takes two LPs, however many indices there are (direct loss minimisation: McAllester, Hazan
and Keshet). The splits are made soft: a state goes right with probability σ(s m), where
m = v'x / |v|'x is its margin to the plane v. If going right earns g more, the gradient for that
plane is g σ'(s m) s ∂m/∂v. The sharpness s rises, until the trees are all but hard again.
"""

import numpy as np

from fluidq.control.indices import IndexTable, IndexTrees
from fluidq.control.tableau import value_of
from fluidq.learning.indices.basis import (
    Basis,
    alike_together,
    move_to,
    new_basis,
    set_index,
    settle,
    worth_of,
)
from fluidq.learning.indices.losses import own_losses
from fluidq.learning.indices.numbers import Numbers, table_of
from fluidq.learning.indices.samples import TrainingSamples, index_units
from fluidq.learning.planes import ExactPlanes
from fluidq.support.arrays import Floats
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees.forest import Forest, leaf_label, weighted_sum

# The values below were chosen on reentrant-7, and benchmarks/closed_loop.py tests them as a whole.
# The samples in a step, the usual steps, and the fewest and most times that a sample is drawn
_BATCH, _USUAL_STEPS, _LEAST_EPOCHS, _EPOCHS = 200, 1000, 3, 8
# From the first step to the last: s, and beside a typical index, εw and the noise that smooths θ
_SHARPNESS, _NUDGE, _NOISE = (20.0, 80.0), (0.15, 0.05), (0.015, 0.003)
# The first step: of an index beside a typical one, and of a weight beside its own size
_INDEX_RATE, _WEIGHT_RATE = 0.02, 0.05
# Adam's decay rates, and the share of the mean squared gradient that damps a rarely used number
_MOMENTUM, _MEMORY, _DAMPING = 0.85, 0.99, 0.03
# Beyond this s m, a state has under 2% chance of the other side, which is ignored.
_FAR = 4.0
# Smoothing undoes some overfitting, so the loss on the samples may rise by up to this factor.
_WORSE = 1.6


def descended(
    policy: IndexTrees,
    samples: TrainingSamples,
    exact: ExactPlanes,
    rng: np.random.Generator,
    map: Map,
) -> IndexTrees:
    """The same trees with better numbers, if some are found. Exact planes stay as they are."""
    loss = own_losses(policy, samples, map).sum()
    if not loss:
        return policy
    moved = _moved(policy, samples, exact, rng)
    return moved if own_losses(moved, samples, map).sum() < _WORSE * loss else policy


class _Adam:
    """Turns gradients into directions whose entries are about 1 at most."""

    def __init__(self) -> None:
        self.mean, self.square, self.steps = np.zeros(1), np.zeros(1), 0

    def direction(self, slope: Floats) -> Floats:
        self.steps += 1
        self.mean = self.mean + (1 - _MOMENTUM) * (slope - self.mean)
        self.square = self.square + max(1 - _MEMORY, 1 / self.steps) * (slope**2 - self.square)
        usual = self.square.sum() / max(np.count_nonzero(self.square), 1)
        return self.mean / np.sqrt(self.square + _DAMPING * usual + np.finfo(float).tiny)


def _moved(
    policy: IndexTrees, samples: TrainingSamples, exact: ExactPlanes, rng: np.random.Generator
) -> IndexTrees:
    numbers, unit = Numbers(policy, samples.states, exact), index_units(policy.network)
    size = np.abs(samples.worth / unit).mean(axis=1)
    steps = min(
        _EPOCHS * len(size) // _BATCH + 1, max(_USUAL_STEPS, _LEAST_EPOCHS * len(size) // _BATCH)
    )
    drawn = rng.choice(len(size), (steps, _BATCH), p=size / size.sum())
    # One table of logistic noise, which each step reads from another place
    noise = rng.logistic(size=steps + _BATCH + len(unit) + len(numbers.table.forest.left))
    schedule = np.column_stack(
        [np.geomspace(*ends, steps) for ends in (_SHARPNESS, _NUDGE, _NOISE)]
    )
    place, basis = np.argsort(alike_together(samples.states)), new_basis(policy)
    slope, is_index = np.empty(len(numbers.vector)), numbers.is_index
    slopes, adams = table_of(numbers.table, slope), (_Adam(), _Adam())
    rates = np.where(is_index, _INDEX_RATE, _WEIGHT_RATE)
    for step, (batch, (sharpness, nudge, spread)) in enumerate(zip(drawn, schedule, strict=True)):
        stop_if_cancelled()
        slope[:], rows, sizes = 0.0, batch[np.argsort(place[batch])], numbers.sizes()
        data = samples.states[rows], nudge * samples.worth[rows] / size[rows, None]
        out = slopes.values, slopes.forest.weight
        _add_gradients(basis, numbers.table, *data, noise[step:], sharpness, spread * unit, *out)
        parts = (slope * sizes)[is_index], (slope * sizes)[~is_index] / nudge
        direction = np.concatenate(
            [adam.direction(own) for adam, own in zip(adams, parts, strict=True)]
        )
        numbers.vector[:] = numbers.moved(rates * (1 - step / steps) * sizes * direction)
    return numbers.policy()


@kernel
def _add_gradients(
    basis: Basis,
    table: IndexTable,
    states: Floats,
    nudges: Floats,
    noise: Floats,
    sharpness: float,
    spread: Floats,
    of_values: Floats,
    of_weights: Floats,
) -> None:
    """Add up the gradients of what the states earn, up to a factor. `nudges` is εw."""
    forest, servers = table.forest, len(table.forest.root)
    index, label = np.empty(len(spread)), np.empty(servers, np.int64)
    near = np.empty((len(forest.left), 3), np.int64)  # the server, the split and the side taken
    for s in range(len(states)):
        state, nudge, count = states[s], nudges[s], 0
        move_to(basis, state)
        for j in range(servers):
            node = forest.root[j]
            while forest.left[node] >= 0:
                total, size = weighted_sum(forest, node, state)
                is_near = sharpness * abs(total) < _FAR * size
                right = sharpness * total > is_near * size * noise[s + len(index) + node]
                near[count, 0], near[count, 1], near[count, 2] = j, node, right
                node, count = forest.right[node] if right else forest.left[node], count + is_near
            label[j] = forest.label[node]
            for a in table.activities[table.start[j] : table.start[j + 1]]:
                index[a] = table.values[label[j], a] + spread[a] * noise[s + a]
                set_index(basis, a, index[a])
        settle(basis)
        earned = worth_of(basis, nudge)
        for k in range(count):
            j, node, right = near[k, 0], near[k, 1], near[k, 2] > 0
            other = leaf_label(forest, forest.left[node] if right else forest.right[node], state)
            own = table.activities[table.start[j] : table.start[j + 1]]
            for a in own:
                set_index(basis, a, index[a] + table.values[other, a] - table.values[label[j], a])
            settle(basis)
            gain = worth_of(basis, nudge) - earned
            for a in own:
                set_index(basis, a, index[a])
            _add_to_plane(forest, node, state, sharpness, -gain if right else gain, of_weights)
        for side in (-1.0, 1.0):
            for a in range(len(index)):
                set_index(basis, a, index[a] + side * nudge[a])
            settle(basis)
            for j in range(servers):
                for a in table.activities[table.start[j] : table.start[j + 1]]:
                    of_values[label[j], a] += side * value_of(basis.tableau, a)


@inlined
@routine
def _add_to_plane(
    forest: Forest, node: int, state: Floats, sharpness: float, gain: float, slope: Floats
) -> None:
    total, size = weighted_sum(forest, node, state)
    margin = total / size
    chance = 1 / (1 + np.exp(-sharpness * margin))
    factor = gain * chance * (1 - chance) * sharpness / size
    for k in range(forest.start[node], forest.start[node + 1]):
        slope[k] += factor * state[forest.feature[k]] * (1 - margin * np.sign(forest.weight[k]))
