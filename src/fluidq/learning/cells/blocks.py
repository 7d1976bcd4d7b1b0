"""Fitting the trees of one part, on the price of a mistake.

Joint controls multiply across servers, so each server gets its own tree where it can. But the flow
through an empty buffer makes servers switch together, and one tree then says it once.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fluidq.control.cells import Block
from fluidq.control.comparison import Controls, distinct_rows
from fluidq.learning.cells import splits
from fluidq.learning.cells.sampling import TrainingSet
from fluidq.learning.oracle import Oracle, Samples
from fluidq.learning.pruning import Fit
from fluidq.learning.settings import Settings
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.deadline import Deadline
from fluidq.trees import Tree, fit_tree

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# A tree chooses among the commonest controls and planes only, which bounds the time and memory.
# Many samples can tell more planes apart: one for so many.
_MOST_CONTROLS, _MOST_PLANES, _SAMPLES_A_PLANE = 200, 400, 80
# Over several cells, with up to this many joint controls, one tree reads better than one a server.
_FEW_CONTROLS = 32
# A split must mend this share of its tree's errors on new states, and this share of all states.
_SPLIT_GAIN, _LEAST_GAIN = 0.01, 2e-5
# Beyond this many samples the first share falls in proportion, and beyond this many the second.
_MANY_SAMPLES, _VERY_MANY = 7000, 30_000
# A tree of exact planes that leaves this many splits' worth of loss lacks some of its planes.
_PLANES_MISSING = 100
# A mistake counts 1, and up to this much more for its price.
_DEAREST = 2.0


class Fitter:
    """Fits the blocks round after round, each time from where the last round left them.

    Attributes:
        errors: For each activity, the error rate of its tree on new states.
    """

    def __init__(self, oracle: Oracle, data: TrainingSet, error: float, how: Settings) -> None:
        self.oracle, self.data, self.controls = oracle, data, Controls(oracle.network)
        self.settings = how.tree_settings(depths=(18,), intercept=False, restarts=2)
        self.errors = np.full(len(oracle.network.server), error)
        # The last tree of each group of activities that had only the solver's planes and flags
        self._exact: dict[bytes, Block] = {}
        # And its last tree, once many samples have shown that those fall short
        self._fitted: dict[bytes, Block] = {}

    def fit(self, seed: int, deadline: Deadline) -> list[Block]:
        """Trees for all the activities."""
        samples = self.data.samples
        levels = self.controls.levels(samples.effort)
        groups = _groups(self.oracle.network.server, samples.states, levels)
        blocks: list[Block] = []
        for group in groups:
            self.oracle.announce(f"Fitting tree {len(blocks) + 1} of {len(groups)}")
            first = distinct_rows(levels[:, group])[0][:_MOST_CONTROLS]
            controls = self.controls.tidy(samples.effort[first])[:, group]
            tree = Tree.constant(0, samples.states.shape[1])
            if len(controls) > 1:
                tree = self._tree(group, controls, seed, deadline)
            tree, controls = tree.without_unused(controls)
            blocks.append(Block(group, controls, tree))
        return blocks

    def validate(self, blocks: list[Block], new: Samples, weight: Floats) -> float:
        """Measure `errors`, and return the share of states where some tree errs."""
        efforts = ((b.activities, b.controls[b.tree.predict(new.states)]) for b in blocks)
        wrong = np.array([self._judge(new, group, effort)[0] for group, effort in efforts])
        for block, error in zip(blocks, wrong @ weight, strict=True):
            self.errors[block.activities] = error
        return float(wrong.any(axis=0) @ weight)

    def shortened(self, block: Block) -> Block:
        """The block without the terms that hardly ever change a decision."""
        allowance = self._price(block.activities) / 4
        tree = splits.shorten(block.tree, self.data.samples.states, self.data.weight, allowance)
        return block._replace(tree=tree)

    def fit_of(self, block: Block, seed: int) -> Fit:
        """What the block's tree was fitted to."""
        group, states = block.activities, self.data.samples.states
        loss = self._loss(group, block.controls)
        loss -= loss.min(axis=1, keepdims=True)
        planes = np.vstack([self._planes(group), splits.emptiness_tests(states)])
        return Fit(block.tree, states, loss, planes, self._price(group), self.settings, seed)

    def _planes(self, group: Ints) -> Floats:
        most = max(_MOST_PLANES, len(self.data.weight) // _SAMPLES_A_PLANE)
        planes = self.data.planes.of(group)[:most]
        return splits.largest_terms(planes, self.settings.max_terms(planes.shape[1]))

    def _tree(self, group: Ints, controls: Floats, seed: int, deadline: Deadline) -> Tree:
        """A tree of the solver's planes, with fitted planes added only if those fall short."""
        states, price = self.data.samples.states, self._price(group)
        loss = self._loss(group, controls)
        settings = replace(self.settings, complexity=price / (loss.sum(axis=0).min() or 1.0))
        fit = partial(fit_tree, seed=seed, map=self.oracle.map)

        def lost(tree: Tree) -> float:
            return float(loss[np.arange(len(loss)), tree.predict(states)].sum())

        planes, tree = self._planes(group), _last(self._fitted, group, controls)
        if tree is None:
            flagged = _last(self._exact, group, controls)
            if flagged is None or lost(splits.without_flags(flagged)) > 0:
                points, offered = splits.with_flags(states, planes)
                if flagged is not None:
                    offered = np.vstack([offered, flagged.weights])
                exact = replace(settings, offered_only=True)
                seconds = deadline.remaining
                flagged = fit(
                    points, loss, exact, planes=offered, start=flagged, time_limit=seconds
                )
            self._exact[group.tobytes()] = Block(group, controls, flagged)
            tree = splits.without_flags(flagged)
            if lost(tree) <= _PLANES_MISSING * price:
                return tree
            planes = np.vstack([planes, tree.weights])
        else:
            settings, planes = (
                replace(settings, restarts=1),
                np.vstack([planes, splits.emptiness_tests(states)]),
            )
        tree = fit(states, loss, settings, planes=planes, start=tree, time_limit=deadline.remaining)
        if len(states) > _MANY_SAMPLES:
            self._fitted[group.tobytes()] = Block(group, controls, tree)
        return tree

    def _price(self, group: Ints) -> float:
        """What a split must gain. A tree that errs much on new states would overfit with less."""
        share = _SPLIT_GAIN * min(1.0, _MANY_SAMPLES / len(self.data.weight))
        least = _LEAST_GAIN * min(1.0, _VERY_MANY / len(self.data.weight))
        return max(least, share * float(self.errors[group].max()))

    def _judge(self, samples: Samples, group: Ints, effort: Floats) -> tuple[Bools, Floats]:
        """Where an effort on these activities counts as wrong, and its price. A tie is right."""
        change = self.controls.change(samples.effort[:, group], effort, group)
        price, touches_empty = self.controls.judge(samples.states, samples.costate, change, group)
        return (price > 0) | touches_empty, price

    def _loss(self, group: Ints, controls: Floats) -> Floats:
        columns = [self._judge(self.data.samples, group, control) for control in controls]
        wrong, price = (np.column_stack(side) for side in zip(*columns, strict=True))
        typical = np.quantile(price[price > 0], 0.75) if price.any() else 1.0
        return (wrong + np.minimum(price / typical, _DEAREST)) * self.data.weight[:, None]


def _last(trees: dict[bytes, Block], group: Ints, controls: Floats) -> Tree | None:
    """The group's tree from an earlier round, with labels that point into `controls`."""
    if (last := trees.get(group.tobytes())) is None:
        return None
    nearest = np.abs(last.controls[:, None] - controls).sum(axis=2).argmin(axis=1)
    return last.tree.relabelled(nearest)


def _groups(server: Ints, states: Floats, levels: Ints) -> list[Ints]:
    """The activities of each tree. A server joins another whose control settles its own."""
    if len(splits.emptiness_tests(states)) and len(distinct_rows(levels)[0]) <= _FEW_CONTROLS:
        return [np.arange(len(server))]
    labels = {j: distinct_rows(levels[:, server == j])[1] for j in np.unique(server)}
    groups: dict[int, list[int]] = {}
    for j in sorted(labels, key=lambda j: -labels[j].max()):
        leaders = (k for k in reversed(groups) if _settles(labels[k], labels[j]))
        groups.setdefault(next(leaders, j), []).append(j)
    return [np.flatnonzero(np.isin(server, group)) for group in sorted(groups.values(), key=min)]


def _settles(leader: Ints, follower: Ints) -> bool:
    """Whether `follower` varies, and is a function of `leader`."""
    pairs = len(np.unique(leader * len(leader) + follower))
    return bool(follower.any() and pairs == leader.max() + 1)
