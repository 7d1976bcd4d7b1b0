"""Fitting the trees of one part, with each mistake weighed by what it costs.

Joint controls multiply across servers, so each server gets its own tree where it can. But the flow
through an empty buffer makes servers switch together, and such servers share a tree.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fluidq.control.cells import Block
from fluidq.control.comparison import Controls, distinct_rows
from fluidq.learning.cells import splits
from fluidq.learning.cells.committee import Committee
from fluidq.learning.cells.jagged import JaggedSurface
from fluidq.learning.cells.sampling import TrainingSet
from fluidq.learning.oracle import Oracle, Samples
from fluidq.learning.pruning import FittedTree, total_loss
from fluidq.learning.settings import Settings
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.deadline import Deadline
from fluidq.trees import Tree, fit_tree

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# A tree chooses among the commonest controls and planes only, which bounds the time and memory.
_MOST_CONTROLS = 200
_MOST_PLANES = 400
# A large sample can tell more planes apart, and gets one for this many states.
_SAMPLES_PER_PLANE = 80
# Over several cells, with up to this many joint controls, one tree reads better than one a server.
_FEW_CONTROLS = 32
# A split must mend this share of its tree's errors on new states.
_SPLIT_GAIN = 0.01
# Beyond this many samples there is less overfitting, and that share falls in proportion.
_MANY_SAMPLES = 7000
# A split must also mend this share of all states,
_LEAST_GAIN = 2e-5
# which falls in proportion beyond this many samples.
_VERY_MANY_SAMPLES = 30_000
# A tree of exact planes that loses this many times the price of a split needs fitted planes too.
_PLANES_MISSING = 100
# A mistake's loss is 1, plus its cost relative to a typical mistake's, up to this much.
_MOST_EXTRA_LOSS = 2.0
# A surface is jagged if, after this many samples,
_SAMPLES_TO_TELL_JAGGED = 3000
# its searched tree still errs this often,
_JAGGED_ERROR_RATE = 2e-3
# and an autopartition errs at most this many times as often. Distilling will make up for that.
_JAGGED_ERROR_RATIO = 1.25
# An autopartition peels off one piece after another, and so needs more depth than a searched tree.
_JAGGED_DEPTH = 60


class Fitter:
    """Fits the blocks round after round, each time from where the last round left them.

    Attributes:
        errors: For each activity, the error rate of its tree on new states.
    """

    def __init__(self, oracle: Oracle, data: TrainingSet, error: float, settings: Settings) -> None:
        self.oracle, self.data, self.controls = oracle, data, Controls(oracle.network)
        self.settings = settings.tree_settings(depths=(18,), intercept=False, restarts=2)
        self.errors = np.full(len(oracle.network.server), error)
        # For each group of activities, its last tree of exact planes and tests for emptiness
        self._exact: dict[bytes, Block] = {}
        # Its last tree with fitted planes, once many samples have shown that it needs them
        self._fitted: dict[bytes, Block] = {}
        # Autopartitions are long, so they are of no use to someone who asks for a short policy.
        self._may_be_jagged = not settings.is_capped
        self._jagged_depth = max(settings.depths or [_JAGGED_DEPTH])
        # The groups that get autopartitions, and for others the one that is on trial
        self._jagged: set[bytes] = set()
        self._on_trial: dict[bytes, Block] = {}

    def is_jagged(self, block: Block) -> bool:
        return block.activities.tobytes() in self._jagged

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
        wrong = np.array([self._mistakes(block, new) for block in blocks])
        for block, error in zip(blocks, wrong @ weight, strict=True):
            self.errors[block.activities] = error
            key = block.activities.tobytes()
            rival = self._on_trial.pop(key, None)
            if rival and self._mistakes(rival, new) @ weight <= _JAGGED_ERROR_RATIO * error:
                self._jagged.add(key)
        return float(wrong.any(axis=0) @ weight)

    def guide(self, block: Block, rng: np.random.Generator) -> Tree | Committee:
        """What tells where the block is likely to err."""
        if not self.is_jagged(block):
            return block.tree
        return self._surface(block.activities, block.controls).committee(rng, self.oracle.map)

    def distilled(self, block: Block, seed: int, deadline: Deadline) -> Block:
        """The block with a more accurate tree, if its surface is jagged."""
        if not self.is_jagged(block):
            return block
        self.oracle.announce("Distilling a tree")
        surface, rng = self._surface(block.activities, block.controls), np.random.default_rng(seed)
        return block._replace(tree=surface.distilled(rng, self.oracle.map, deadline))

    def shortened(self, block: Block) -> Block:
        """The block without the terms that hardly ever change a decision."""
        if self.is_jagged(block):
            return block  # its leaves have too few samples to tell which terms matter
        allowance = self._price(block.activities) / 4
        tree = splits.shorten(block.tree, self.data.samples.states, self.data.weight, allowance)
        return block._replace(tree=tree)

    def fit_of(self, block: Block, seed: int) -> FittedTree:
        """What the block's tree was fitted to."""
        group, states = block.activities, self.data.samples.states
        loss = self._loss(group, block.controls)
        loss -= loss.min(axis=1, keepdims=True)
        if self.is_jagged(block):
            # Its planes stay whole, so a split pays for all its terms at once.
            price = float(np.median(self.data.weight)) * block.tree.leaves / (block.tree.terms or 1)
            whole = replace(self.settings, offered_only=True)
            return FittedTree(block.tree, states, loss, states[:0], price, whole, seed)
        planes = np.vstack([self._planes(group), splits.emptiness_tests(states)])
        return FittedTree(block.tree, states, loss, planes, self._price(group), self.settings, seed)

    def _planes(self, group: Ints) -> Floats:
        most = max(_MOST_PLANES, len(self.data.weight) // _SAMPLES_PER_PLANE)
        planes = self.data.planes.of_activities(group)[:most]
        return splits.largest_terms(planes, self.settings.max_terms(planes.shape[1]))

    def _tree(self, group: Ints, controls: Floats, seed: int, deadline: Deadline) -> Tree:
        """An autopartition of a jagged surface, and otherwise the tree that a search finds."""
        key, rng = group.tobytes(), np.random.default_rng(seed)
        if key in self._jagged:
            return self._surface(group, controls).tree(rng)
        has_samples = len(self.data.weight) >= _SAMPLES_TO_TELL_JAGGED
        if self._may_be_jagged and has_samples and self.errors[group].max() > _JAGGED_ERROR_RATE:
            self._on_trial[key] = Block(group, controls, self._surface(group, controls).tree(rng))
        return self._searched_tree(group, controls, seed, deadline)

    def _surface(self, group: Ints, controls: Floats) -> JaggedSurface:
        """Without the samples' weights, which would let a few heavy ones choose the splits."""
        states = self.data.samples.states
        loss = self._loss(group, controls) / self.data.weight[:, None]
        loss -= loss.min(axis=1, keepdims=True)
        pieces, terms = self.data.planes.pieces(group), self.settings.max_terms(states.shape[1])
        return JaggedSurface(states, loss, pieces, self._jagged_depth, terms)

    def _searched_tree(self, group: Ints, controls: Floats, seed: int, deadline: Deadline) -> Tree:
        """A tree of the solver's planes, with fitted planes added only if those fall short."""
        states, price = self.data.samples.states, self._price(group)
        loss, planes = self._loss(group, controls), self._planes(group)
        settings = replace(self.settings, complexity=price / (loss.sum(axis=0).min() or 1.0))
        fit = partial(fit_tree, seed=seed, map=self.oracle.map)

        def exact_tree() -> Tree:
            flagged = _earlier_tree(self._exact, group, controls)
            if flagged is None or total_loss(splits.without_flags(flagged), states, loss) > 0:
                points, offered = splits.with_flags(states, planes)
                if flagged is not None:
                    offered = np.vstack([offered, flagged.weights])
                exact = replace(settings, offered_only=True)
                seconds = deadline.remaining
                flagged = fit(
                    points, loss, exact, planes=offered, start=flagged, time_limit=seconds
                )
            self._exact[group.tobytes()] = Block(group, controls, flagged)
            return splits.without_flags(flagged)

        tree = _earlier_tree(self._fitted, group, controls)
        if tree is None:
            tree = exact_tree()
            if total_loss(tree, states, loss) <= _PLANES_MISSING * price:
                return tree
            planes = np.vstack([planes, tree.weights])
        else:
            settings = replace(settings, restarts=1)
            planes = np.vstack([planes, splits.emptiness_tests(states)])
        tree = fit(states, loss, settings, planes=planes, start=tree, time_limit=deadline.remaining)
        if len(states) > _MANY_SAMPLES:
            self._fitted[group.tobytes()] = Block(group, controls, tree)
        return tree

    def _price(self, group: Ints) -> float:
        """What a split must gain. A tree that errs much on new states would overfit with less."""
        share = _SPLIT_GAIN * min(1.0, _MANY_SAMPLES / len(self.data.weight))
        least = _LEAST_GAIN * min(1.0, _VERY_MANY_SAMPLES / len(self.data.weight))
        return max(least, share * float(self.errors[group].max()))

    def _mistakes(self, block: Block, samples: Samples) -> Bools:
        effort = block.controls[block.tree.predict(samples.states)]
        return self._judge(samples, block.activities, effort)[0]

    def _judge(self, samples: Samples, group: Ints, effort: Floats) -> tuple[Bools, Floats]:
        """Where an effort on these activities counts as wrong, and its price. A tie is right."""
        change = self.controls.change(samples.effort[:, group], effort, group)
        price, touches_empty = self.controls.judge(samples.states, samples.costate, change, group)
        return (price > 0) | touches_empty, price

    def _loss(self, group: Ints, controls: Floats) -> Floats:
        columns = [self._judge(self.data.samples, group, control) for control in controls]
        wrong, price = (np.column_stack(side) for side in zip(*columns, strict=True))
        typical = np.quantile(price[price > 0], 0.75) if price.any() else 1.0
        return (wrong + np.minimum(price / typical, _MOST_EXTRA_LOSS)) * self.data.weight[:, None]


def _earlier_tree(trees: dict[bytes, Block], group: Ints, controls: Floats) -> Tree | None:
    """The group's tree from an earlier round, with labels that point into `controls`."""
    if (last := trees.get(group.tobytes())) is None:
        return None
    nearest = np.abs(last.controls[:, None] - controls).sum(axis=2).argmin(axis=1)
    return last.tree.relabelled(nearest)


def _groups(server: Ints, states: Floats, levels: Ints) -> list[Ints]:
    """The activities of each tree. A server joins another whose control determines its control."""
    if len(splits.emptiness_tests(states)) and len(distinct_rows(levels)[0]) <= _FEW_CONTROLS:
        return [np.arange(len(server))]
    labels = {j: distinct_rows(levels[:, server == j])[1] for j in np.unique(server)}
    groups: dict[int, list[int]] = {}
    for j in sorted(labels, key=lambda j: -labels[j].max()):
        leaders = (k for k in reversed(groups) if _determines(labels[k], labels[j]))
        groups.setdefault(next(leaders, j), []).append(j)
    return [np.flatnonzero(np.isin(server, group)) for group in sorted(groups.values(), key=min)]


def _determines(leader: Ints, follower: Ints) -> bool:
    """Whether `follower` varies, and is a function of `leader`."""
    pairs = len(np.unique(leader * len(leader) + follower))
    return bool(follower.any() and pairs == leader.max() + 1)
