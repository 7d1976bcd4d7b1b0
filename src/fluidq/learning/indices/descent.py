"""Tuning all the indices and planes at once on the samples, by stochastic gradient steps.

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
    move_to,
    new_basis,
    order_by_cell,
    reoptimise,
    set_index,
    worth_of,
)
from fluidq.learning.indices.losses import policy_losses
from fluidq.learning.indices.parameters import Parameters, table_of
from fluidq.learning.indices.samples import TrainingSamples, index_units
from fluidq.learning.planes import ExactPlanes
from fluidq.support.arrays import Floats
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees.forest import Forest, leaf_label, weighted_sum

# The values below were chosen on reentrant-7, and benchmarks/closed_loop.py tests them as a whole.
_BATCH_SIZE = 200
# The descent takes this many steps, if that makes a number of epochs within these bounds.
_USUAL_STEPS = 1000
_FEWEST_EPOCHS = 3
_MOST_EPOCHS = 8
# The sharpness s, at the first step and the last
_SHARPNESS_RANGE = (20.0, 80.0)
# The size of εw, as a share of a typical index, at the first step and the last
_NUDGE_RANGE = (0.15, 0.05)
# Likewise the noise that smooths θ
_NOISE_RANGE = (0.015, 0.003)
# The first learning rate of an index, as a share of a typical index
_INDEX_RATE = 0.02
# That of a weight, as a share of the weight
_WEIGHT_RATE = 0.05
# Adam's decay rates, for the mean gradient and for its square
_BETA_1 = 0.85
_BETA_2 = 0.99
# Adam's ε, as a share of the mean squared gradient. It damps the parameters that are seldom used.
_DAMPING = 0.03
# Beyond this s m, a state has under 2% chance of the other side, which is ignored.
_FAR = 4.0
# Smoothing undoes some overfitting, so the loss on the samples may rise by up to this factor.
_MOST_LOSS_RATIO = 1.6


def descended(
    policy: IndexTrees,
    samples: TrainingSamples,
    exact: ExactPlanes,
    rng: np.random.Generator,
    map: Map,
) -> IndexTrees:
    """The same trees with better parameters, if some are found. Exact planes stay as they are."""
    loss = policy_losses(policy, samples, map).sum()
    if not loss:
        return policy
    moved = _descend(policy, samples, exact, rng)
    return moved if policy_losses(moved, samples, map).sum() < _MOST_LOSS_RATIO * loss else policy


class _Adam:
    """Turns gradients into directions whose entries are about 1 at most."""

    def __init__(self) -> None:
        self.mean, self.square, self.steps = np.zeros(1), np.zeros(1), 0

    def direction(self, slope: Floats) -> Floats:
        self.steps += 1
        self.mean = self.mean + (1 - _BETA_1) * (slope - self.mean)
        self.square = self.square + max(1 - _BETA_2, 1 / self.steps) * (slope**2 - self.square)
        usual = self.square.sum() / max(np.count_nonzero(self.square), 1)
        return self.mean / np.sqrt(self.square + _DAMPING * usual + np.finfo(float).tiny)


def _descend(
    policy: IndexTrees, samples: TrainingSamples, exact: ExactPlanes, rng: np.random.Generator
) -> IndexTrees:
    parameters, unit = Parameters(policy, samples.states, exact), index_units(policy.network)
    table, is_index = parameters.table, parameters.is_index
    importance = np.abs(samples.worth / unit).mean(axis=1)
    count = len(importance)
    steps = max(_USUAL_STEPS, _FEWEST_EPOCHS * count // _BATCH_SIZE)
    steps = min(steps, _MOST_EPOCHS * count // _BATCH_SIZE + 1)
    batches = rng.choice(count, (steps, _BATCH_SIZE), p=importance / importance.sum())
    # One table of logistic noise, which each step reads from another place
    noise = rng.logistic(size=steps + _BATCH_SIZE + len(unit) + len(table.forest.left))
    sharpness = np.geomspace(*_SHARPNESS_RANGE, steps)
    nudge = np.geomspace(*_NUDGE_RANGE, steps)
    spread = np.geomspace(*_NOISE_RANGE, steps)
    rates = samples.step_scale * np.where(is_index, _INDEX_RATE, _WEIGHT_RATE)

    place, basis = np.argsort(order_by_cell(samples.states)), new_basis(policy)
    gradient = np.empty(len(parameters.vector))
    gradient_table = table_of(table, gradient)
    index_adam, weight_adam = _Adam(), _Adam()
    for step, batch in enumerate(batches):
        stop_if_cancelled()
        rows = batch[np.argsort(place[batch])]
        states = samples.states[rows]
        nudges = nudge[step] * samples.worth[rows] / importance[rows, None]
        smoothing = noise[step:], sharpness[step], spread[step] * unit
        gradient[:] = 0.0
        _add_gradients(basis, table, states, nudges, *smoothing, gradient_table)
        sizes = parameters.sizes()
        scaled = gradient * sizes
        direction = np.r_[
            index_adam.direction(scaled[is_index]),
            weight_adam.direction(scaled[~is_index] / nudge[step]),
        ]
        parameters.vector[:] = parameters.moved(rates * (1 - step / steps) * sizes * direction)
    return parameters.policy()


@kernel
def _add_gradients(
    basis: Basis,
    table: IndexTable,
    states: Floats,
    nudges: Floats,
    noise: Floats,
    sharpness: float,
    spread: Floats,
    gradient: IndexTable,
) -> None:
    """Add up the gradients of what the states earn, up to a factor. `nudges` is εw."""
    forest, servers = table.forest, len(table.forest.root)
    index, label = np.empty(len(spread)), np.empty(servers, np.int64)
    near = np.empty((len(forest.left), 3), np.int64)  # the server, the split and the side taken
    for s in range(len(states)):
        state, nudge, count = states[s], nudges[s], 0
        move_to(basis, state)
        # Walk the soft trees, and note the splits that the state lies near.
        for j in range(servers):
            node = forest.root[j]
            while forest.left[node] >= 0:
                total, size = weighted_sum(forest, node, state)
                is_near = sharpness * abs(total) < _FAR * size
                threshold = size * noise[s + len(index) + node] if is_near else 0.0
                right = sharpness * total > threshold
                if is_near:
                    near[count, 0], near[count, 1], near[count, 2] = j, node, right
                    count += 1
                node = forest.right[node] if right else forest.left[node]
            label[j] = forest.label[node]
            for a in table.activities[table.start[j] : table.start[j + 1]]:
                index[a] = table.values[label[j], a] + spread[a] * noise[s + a]
                set_index(basis, a, index[a])
        reoptimise(basis)
        earned = worth_of(basis, nudge)
        # The planes' gradients: what the other side of each near split would earn
        for k in range(count):
            j, node, right = near[k, 0], near[k, 1], near[k, 2] > 0
            other = leaf_label(forest, forest.left[node] if right else forest.right[node], state)
            activities = table.activities[table.start[j] : table.start[j + 1]]
            for a in activities:
                set_index(basis, a, index[a] + table.values[other, a] - table.values[label[j], a])
            reoptimise(basis)
            gain = worth_of(basis, nudge) - earned
            for a in activities:
                set_index(basis, a, index[a])
            _add_to_plane(
                forest, node, state, sharpness, -gain if right else gain, gradient.forest.weight
            )
        # The indices' gradient: e(θ + εw) − e(θ − εw)
        for side in (-1.0, 1.0):
            for a in range(len(index)):
                set_index(basis, a, index[a] + side * nudge[a])
            reoptimise(basis)
            for j in range(servers):
                for a in table.activities[table.start[j] : table.start[j + 1]]:
                    gradient.values[label[j], a] += side * value_of(basis.tableau, a)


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
