"""The choice of one split: the inner step of the local search, and the greedy step that grows it.

Bertsimas and Dunn perturb one coefficient at a time from random planes. Here regularised linear
fits give the starting planes, and the scans finish them.
"""

from collections.abc import Iterator

import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline
from fluidq.trees import scan
from fluidq.trees.linear import LinearFitter, WhitenedFitter, needs_whitening, whitened_path
from fluidq.trees.nodes import Split, label_totals
from fluidq.trees.problem import ROUNDING, Problem
from fluidq.trees.scan import TwoClassProblem

# All are judgements.
_SCANNED_WEIGHTS = 3  # at each visit to a split
_COLD_STARTS = 0.3  # the share of visits that also fit a plane from no features
_BROAD_ALPHA = 0.1  # what a feature must add to a broad margin, in mistakes
_CLASS_WEIGHTS = (0.2, 5.0)  # a fit that favours one of two labels tends to cut off a pure region
_AXIS_SAMPLE = 400  # the points that choose a leaf's axis-parallel split


class Incumbent:
    """The split with the least regret + α · terms so far. An offered plane wins ties."""

    def __init__(self, binary: TwoClassProblem, alpha: float, start: Split | None) -> None:
        self.binary, self.alpha = binary, alpha
        self.slack = ROUNDING * np.abs(binary.gain).sum()
        self.best: Split | None = None
        self.regret = self.value = np.inf
        self.rank = (True, np.inf)
        self.consider(start)

    def consider(self, split: Split | None) -> float:
        """Keep `split` if it is the best, and return its regret + α · terms."""
        if split is None:
            return np.inf
        regret = self.binary.regret(split)
        value = regret + self.alpha * split.terms
        rank = (not split.offered, len(split.features))
        if value < self.value - self.slack or (
            value <= self.value + self.slack and rank < self.rank
        ):
            self.best, self.regret, self.value, self.rank = split, regret, value, rank
        return value

    def follow(self, path: Iterator[Split]) -> None:
        """Follow a regularisation path, until a plane is perfect or no better than the last."""
        last = np.inf
        for split in path:
            value = self.consider(split)
            if value >= last or value <= self.alpha * split.terms:
                return
            last = value

    @property
    def unbeatable(self) -> bool:
        """Whether the best split has no regret and only one term."""
        return self.best is not None and self.regret == 0 and self.best.terms == 1


def best_split(
    binary: TwoClassProblem,
    alpha: float,
    current: Split | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Split | None:
    """A split at least as good as `current`. Without one, None if no plane can be fitted."""
    if deadline.expired:
        return current
    problem, incumbent = binary.problem, Incumbent(binary, alpha, current)
    if not incumbent.unbeatable and not problem.settings.offered_only:
        if problem.max_terms == 1 and problem.settings.intercept:
            incumbent.consider(scan.best_axis_split(binary, deadline))
        else:
            fitter = LinearFitter(binary, alpha, current, deadline)
            incumbent.follow(fitter.path(current))
            if current is not None and incumbent.regret > 0 and rng.random() < _COLD_STARTS:
                incumbent.follow(fitter.path(None))
            if incumbent.regret > 0 or current is None:
                # All of the path is tried, since a perfect plane may still shed useless features.
                for split in whitened_path(binary, alpha, current, deadline):
                    incumbent.consider(split)
            if current is not None:
                _scan_coefficients(incumbent, rng)
    if not (incumbent.unbeatable and incumbent.best is not None and incumbent.best.offered):
        incumbent.consider(scan.best_offered(binary, incumbent.best))
    return incumbent.best


def _scan_coefficients(incumbent: Incumbent, rng: np.random.Generator) -> None:
    if incumbent.best is None or incumbent.best.offered or incumbent.regret == 0:
        return
    if incumbent.binary.problem.settings.intercept:
        incumbent.consider(scan.best_offset(incumbent.binary, incumbent.best))
    for term in rng.permutation(len(incumbent.best.features))[:_SCANNED_WEIGHTS]:
        incumbent.consider(scan.best_weight(incumbent.binary, incumbent.best, term))


def widest_margin(binary: TwoClassProblem, split: Split, deadline: Deadline) -> Split:
    """A plane with a wide margin, and no more regret than `split`.

    It keeps the same features, with one exception. Among few points, two features may part the
    classes by luck where several would do so by a broad margin. Unless the caller has set α,
    the broad margin wins.
    """
    if split.offered:
        return split
    placed = ~binary.misclassified(split)
    kept = TwoClassProblem(binary.problem, binary.rows[placed], np.sign(binary.gain[placed]))
    if len(np.unique(kept.gain)) < 2:
        return split
    regret = binary.regret(split)
    trials = _wide_planes(kept, split, deadline)
    return next((trial for trial in trials if binary.regret(trial) <= regret), split)


def _wide_planes(separable: TwoClassProblem, split: Split, deadline: Deadline) -> Iterator[Split]:
    problem = separable.problem
    if needs_whitening(separable, split):
        # In standard units this margin looks thin, and a plane of useless features would beat it.
        yield from WhitenedFitter(separable, 0.0, split, deadline).margin_path(split)
        return
    if problem.settings.complexity is None and problem.fits_oblique:
        broad = next(LinearFitter(separable, _BROAD_ALPHA, split, deadline).path(None), split)
        if len(broad.features) > len(split.features):
            yield broad
    if len(split.features) > 1:
        yield from LinearFitter(separable, 0.0, split, deadline).margin_path(split)
    elif problem.settings.intercept:
        yield scan.best_offset(separable, split)


def first_split(
    problem: Problem, rows: Ints, alpha: float, rng: np.random.Generator, deadline: Deadline
) -> Split | None:
    """A split for a leaf: of a few planes that part two groups of labels, that of least entropy.

    The loss is a poor guide here: a split that prepares the way for others often saves nothing.
    """
    label, weight = surrogate_classes(problem.loss, rows)
    mass = np.bincount(label, weight).astype(float)
    labels = np.count_nonzero(mass)
    if labels < 2:
        return None
    scored: list[tuple[float, Split]] = []

    def parting(group: Floats) -> TwoClassProblem:
        return TwoClassProblem(problem, rows, weight * group[label])

    def consider(split: Split | None) -> Floats:
        """Score `split`, and return the mass of each label that it sends left."""
        if split is None:
            return mass
        split = _with_room(problem, rows, split)
        left = split.goes_left(problem.columns, rows)
        on_left = np.bincount(label, weight * left).astype(float)
        if problem.fills_leaf(rows[left]) and problem.fills_leaf(rows[~left]):
            entropy = _entropy(on_left) + _entropy(mass - on_left)
            scored.append((entropy + alpha * split.terms, split))
        return on_left

    for class_weight in (1.0, rng.choice(_CLASS_WEIGHTS) if labels == 2 else 1.0):
        group = _two_labels(mass, rng)
        group[group > 0] = class_weight
        split = best_split(parting(group), alpha, None, rng, deadline)
        on_left = consider(split)
        if split is not None and labels > 2:
            # The other labels join the side that holds most of each.
            group = np.where(group != 0, group, np.where(2 * on_left > mass, -1.0, 1.0))
            consider(best_split(parting(group), alpha, split, rng, deadline))
    if problem.settings.intercept and problem.fits_oblique:
        consider(scan.best_axis_split(parting(group).subsample(_AXIS_SAMPLE, None), deadline))
    return min(scored, key=lambda entry: entry[0])[1] if scored else None


def _with_room(problem: Problem, rows: Ints, split: Split) -> Split:
    """`split`, shifted if need be and if it may be, to leave enough points on both sides."""
    least = problem.settings.min_leaf
    if (least == 1 and problem.weight is None) or split.offered or not problem.settings.intercept:
        return split
    height = split.project(problem.columns, rows)
    order = np.argsort(height)
    left = right = least
    if problem.weight is not None:
        weight = problem.weight[rows[order]]
        left, right = (max(least, 1 + (w.cumsum()[:-1] < 1).sum()) for w in (weight, weight[::-1]))
    lowest, highest = height[order[left - 1]], np.nextafter(height[order[-right]], -np.inf)
    offset = float(np.clip(split.offset, lowest, highest))
    return split if offset == split.offset else Split(split.features, split.weights, offset)


def surrogate_classes(loss: Floats, rows: Ints) -> tuple[Ints, Floats]:
    """One label and one weight for each point, in place of its row of losses.

    Of its best labels a point takes the one that suits the leaf most. Its weight is what it would
    lose under the leaf's label or, if that is its best, under the strongest rival.
    """
    ranking = np.argsort(label_totals(loss, rows), kind="stable")
    label = loss[rows[:, None], ranking].argmin(axis=1)
    weight = loss[rows, ranking[0]]
    rival = ranking[np.bincount(label, weight).argmax()]
    return label, np.maximum(weight, np.where(label == 0, loss[rows, rival], 0.0))


def _two_labels(mass: Floats, rng: np.random.Generator) -> Floats:
    """Two labels drawn by mass, as -1 and 1 among zeros. The heavier is -1."""
    pair = rng.choice(len(mass), 2, replace=False, p=mass / mass.sum())
    group = np.zeros(len(mass))
    group[pair] = (-1.0, 1.0) if mass[pair[0]] >= mass[pair[1]] else (1.0, -1.0)
    return group


def _entropy(mass: Floats) -> float:
    mass = mass[mass > 0]
    return float(-(mass * np.log(mass / mass.sum())).sum())
