"""A move of the local search that shifts every plane at once, by training a soft tree.

Changing one split at a time gets stuck where a boundary has several flat pieces: the first plane
averages them, and those below only patch its errors. In a soft tree (Jordan and Jacobs's
hierarchical mixture of experts, 1994) a point goes right with probability σ(sharpness · w'x), and
each leaf holds a distribution over classes. Maximising the likelihood moves the planes apart, to
take one piece each. The sharpness is annealed, until the tree is all but hard again.
"""

from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import kernel, routine
from fluidq.support.deadline import Deadline
from fluidq.trees.linear import Scaler
from fluidq.trees.newton import dot
from fluidq.trees.nodes import Branch, Leaf, Node, split_at, to_tree
from fluidq.trees.problem import Problem
from fluidq.trees.splitter import surrogate_classes

# Adam's decay rates. The first is Kingma and Ba's, and every other constant here is a judgement.
_BETA1 = 0.9
_BETA2 = 0.99
# The second moment is at least this share of the squared gradient, which bounds a first step.
_BURST = 0.1
# Adam's ε, which bounds the step of a plane that few points reach
_EPSILON = 1e-3
_STAGES = 20  # of annealing
_STEPS = 80  # in each stage
_SHARPNESS = np.geomspace(3.0, 70.0, _STAGES)
_RATE = np.geomspace(0.05, 0.005, _STAGES)
_LASSO = 0.4  # the L1 penalty that holds small weights at zero
_KNEE = 0.1  # it fades for weights above this, so as not to bias them
_MEMORY = 0.3  # the share of a leaf's counts that survives a stage
_PRIOR = 0.1  # the pseudo-count of each leaf, spread over the classes
_NEGLIGIBLE = 3e-3  # a branch that a point is less likely than this to take is not followed
_OUTLIER = 1e-2  # the likelihood of a point that no leaf explains, which bounds its gradient

Samples = tuple[Floats, Ints, Floats]  # points, their classes and their costs


class SoftTree(NamedTuple):
    """Nodes in pre-order, so that a split's left child follows it."""

    right: Ints  # -1 at a leaf
    weights: Floats  # nodes × features
    shares: Floats  # nodes × classes: each leaf's distribution
    counts: Floats  # nodes × classes: the weight that each leaf explains


class Adam(NamedTuple):
    """The gradient of each plane, its first and second moments, and each weight's L1 penalty."""

    gradient: Floats
    first: Floats
    second: Floats
    lasso: Floats


class Activations(NamedTuple):
    """The nodes that one point may reach, parents first."""

    node: Ints
    parent: Ints  # a place in these arrays
    reach: Floats  # the chance of getting there
    rightward: Floats  # the chance of going right from there
    explained: Floats  # the part of the point's likelihood that passes through
    explained_right: Floats


def relax(
    problem: Problem, rows: Ints, root: Branch, rng: np.random.Generator, deadline: Deadline
) -> Node:
    """`root` with all its planes moved together. Its leaves are left for the caller to label."""
    label, cost = surrogate_classes(problem.loss, rows)
    if not cost.any():
        return root
    cost /= cost.mean()
    columns = problem.columns.take(rows, axis=1)
    scaler = Scaler(problem, columns)
    samples = np.ascontiguousarray(scaler.values.T), label, cost

    hard = to_tree(root, len(columns), problem.loss.shape[1])
    nodes = len(hard.right)
    weights, counts = np.zeros((nodes, len(scaler.values))), np.zeros((nodes, label.max() + 1))
    for node in np.flatnonzero(hard.right >= 0).tolist():
        support, plane = scaler.standardise(split_at(hard, node))
        weights[node, support] = plane / np.sqrt((plane[scaler.fixed :] ** 2).sum())
    np.add.at(counts, (hard.apply(columns.T), label), cost)

    tree = SoftTree(hard.right, weights, np.zeros_like(counts), counts)
    gradient, first, lasso = np.zeros((3, *weights.shape))
    adam = Adam(gradient, first, np.zeros(nodes), lasso)
    active = Activations(*np.zeros((2, nodes), dtype=np.int64), *np.zeros((4, nodes)))
    batch = int(np.clip(len(rows) // 48, 8, 256))
    for stage in range(_STAGES):
        if deadline.expired:
            return root
        smoothed = counts + _PRIOR / counts.shape[1]
        tree.shares[:] = smoothed / smoothed.sum(axis=1, keepdims=True)
        counts *= _MEMORY
        penalty = _lasso(weights[:, scaler.fixed :], problem.max_terms, stage)
        lasso[:, scaler.fixed :] = penalty * (batch / len(rows))
        _train(tree, adam, active, samples, rng.integers(len(rows), size=(_STEPS, batch)), stage)
    return _harden(tree, 0, scaler)


def _lasso(weights: Floats, max_terms: int, stage: int) -> Floats:
    """Each weight's penalty. From halfway, only the `max_terms` largest have a finite one."""
    size = np.abs(weights)
    penalty = _LASSO * _KNEE / (_KNEE + size)
    spare = (size.shape[1] - max_terms) * min(2 * stage, _STAGES) // _STAGES
    if spare:
        np.put_along_axis(penalty, np.argsort(size, kind="stable")[:, :spare], np.inf, axis=1)
    return penalty


def _harden(tree: SoftTree, node: int, scaler: Scaler) -> Node:
    if tree.right[node] < 0:
        return Leaf(0)
    left, right = _harden(tree, node + 1, scaler), _harden(tree, tree.right[node], scaler)
    split = scaler.restore(tree.weights[node])
    if split is None:
        return right if tree.weights[node, 0] > 0 else left
    return Branch(split, left, right)


@routine
def _forward(tree: SoftTree, point: Floats, sharpness: float, active: Activations) -> int:
    """List the nodes that `point` may reach, and return how many there are."""
    active.node[0], active.reach[0] = 0, 1.0
    at, size = 0, 1
    while at < size:
        node = active.node[at]
        active.explained[at] = active.explained_right[at] = 0.0
        if tree.right[node] >= 0:
            chance = 1.0 / (1.0 + np.exp(-sharpness * dot(tree.weights, node, point, len(point))))
            active.rightward[at] = chance
            for side in range(2):
                reach = active.reach[at] * (chance if side else 1.0 - chance)
                if reach > _NEGLIGIBLE:
                    active.node[size] = tree.right[node] if side else node + 1
                    active.parent[size], active.reach[size] = at, reach
                    size += 1
        at += 1
    return size


@routine
def _backward(
    tree: SoftTree,
    point: Floats,
    label: int,
    cost: float,
    active: Activations,
    size: int,
    adam: Adam,
) -> None:
    """Add the point's gradient to the planes that it may reach, and its class to the leaves."""
    likelihood = _OUTLIER
    for at in range(size):
        if tree.right[active.node[at]] < 0:
            active.explained[at] = active.reach[at] * tree.shares[active.node[at], label]
            likelihood += active.explained[at]
    for at in range(size - 1, -1, -1):
        node, explained = active.node[at], active.explained[at]
        if tree.right[node] < 0:
            tree.counts[node, label] += cost * explained / likelihood
        else:
            surplus = active.explained_right[at] - active.rightward[at] * explained
            residual = cost * surplus / likelihood
            for j in range(len(point)):
                adam.gradient[node, j] += residual * point[j]
        if at > 0:
            parent = active.parent[at]
            active.explained[parent] += explained
            if node == tree.right[active.node[parent]]:
                active.explained_right[parent] = explained


@routine
def _step(tree: SoftTree, adam: Adam, rate: float) -> None:
    """One step of Adam, and then of the lasso's soft thresholding in the same metric.

    A plane's weights share one scale, so that a useless feature is not driven by its noise.
    """
    width = tree.weights.shape[1]
    for node in range(len(tree.right)):
        if tree.right[node] < 0:
            continue
        size = dot(adam.gradient, node, adam.gradient[node], width) / width
        adam.second[node] += (1.0 - _BETA2) * (size - adam.second[node])
        if adam.second[node] < _BURST * size:
            adam.second[node] = _BURST * size
        scale = rate / (np.sqrt(adam.second[node]) + _EPSILON)
        for j in range(width):
            first = _BETA1 * adam.first[node, j] + (1.0 - _BETA1) * adam.gradient[node, j]
            adam.first[node, j], adam.gradient[node, j] = first, 0.0
            weight, shrink = tree.weights[node, j] + scale * first, scale * adam.lasso[node, j]
            clipped = shrink if weight > shrink else -shrink if weight < -shrink else weight
            tree.weights[node, j] = weight - clipped


@kernel
def _train(
    tree: SoftTree, adam: Adam, active: Activations, samples: Samples, batches: Ints, stage: int
) -> None:
    """Take one step for each row of `batches`, which lists points."""
    points, label, cost = samples
    for batch in range(len(batches)):
        for k in range(batches.shape[1]):
            i = batches[batch, k]
            size = _forward(tree, points[i], _SHARPNESS[stage], active)
            _backward(tree, points[i], label[i], cost[i], active, size, adam)
        _step(tree, adam, _RATE[stage])
