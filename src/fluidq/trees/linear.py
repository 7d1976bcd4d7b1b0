"""Sparse planes for a two-class problem, by stepwise selection along a ridge path.

The objective is that of `newton`, plus α for each feature in the support.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline
from fluidq.trees import newton
from fluidq.trees.nodes import Split
from fluidq.trees.problem import ROUNDING, Problem
from fluidq.trees.scan import TwoClassProblem

# A cap on the loss that no margin attains, so that the loss is convex
_CONVEX = 1e9
# A cap at the width of the hinge's quadratic part, so that the loss ignores outliers
_ROBUST = 2.0

# The rest are judgements, on the scale where costs average 1 and so do spreads.
_FIRST_RIDGE = 1.0  # of a fit from no features
_RIDGES = (3e-2, 1e-3, 3e-5, 1e-6)  # each fit starts from the last, with a narrower margin
_HARD_MARGIN_RIDGE = 3e-8  # gives all but the plane of maximum margin
_INTERCEPT_RIDGE = 1e-2  # a factor that leaves it all but free, and the Hessian invertible
_LOSS_PER_MISTAKE = 0.7  # below 1, so that the true objective decides on a doubtful term
_SAMPLE_SIZE = 1500  # the most points that a plane is fitted to
_ROUNDS = 6  # of stepwise selection
_NEW_FEATURES = 4  # the candidates of a forward step, or more for a large support
_STRETCH = 3.0  # whitening is used where it stretches some direction by more than this
_QUARTILE_POINTS = 256  # the points that estimate a plane's quartiles
_OUTLIER = 3.0  # a multiple of the median length of the whitened points
_WHITENING_ROUNDS = 12  # each scales down the outliers and whitens again
_POINTS_PER_FEATURE = 4  # the fewest points for each feature that whitening starts from


class Scaler:
    """Standardises a feature to x / spread − centre, so that one ridge suits them all.

    With an intercept, a constant feature comes first and `fixed` is 1. Without one, `fixed` and
    `centre` are 0. A standard plane sends a point right when its weighted sum is above 0.
    """

    def __init__(self, problem: Problem, columns: Floats) -> None:
        """Centre on some points, and keep them standardised in `values`, one row a feature."""
        self.fixed, self.spread = int(problem.settings.intercept), problem.spread
        self.values = np.ones((self.fixed + len(columns), columns.shape[1]))
        scaled = np.divide(columns, self.spread[:, None], out=self.values[self.fixed :])
        self.centre = np.zeros(len(columns))
        if self.fixed:
            self.centre = scaled.mean(axis=1)
            scaled -= self.centre[:, None]

    def standardise(self, split: Split) -> tuple[Ints, Floats]:
        """The standard features that `split` uses, and their weights, at a moderate scale."""
        weights = split.weights * self.spread[split.features]
        scale = np.abs(weights).max() or 1.0
        weights /= scale
        if not self.fixed:
            return split.features, weights
        intercept = (weights * self.centre[split.features]).sum() - split.offset / scale
        return np.concatenate([[0], split.features + 1]), np.concatenate([[intercept], weights])

    def restore(self, plane: Floats) -> Split | None:
        """A standard plane in the caller's units, its largest weight ±1. None if degenerate."""
        features = plane[self.fixed :].nonzero()[0].copy()
        if not len(features):
            return None
        weights = plane[self.fixed :][features]
        offset = (weights * self.centre[features]).sum() - plane[0] if self.fixed else 0.0
        with np.errstate(all="ignore"):
            weights /= self.spread[features]
            largest = np.abs(weights).max()
            weights, offset = weights / largest, offset / largest
        # An overflow or a zero anywhere above has reached the offset.
        return Split(features, weights, float(offset)) if np.isfinite(offset * largest) else None


class PlaneFit(NamedTuple):
    """A minimum of the smooth loss over the weights in `support`."""

    support: Ints
    weights: Floats
    margin: Floats
    inverse: Floats
    value: float


class LinearFitter:
    """Fits planes to one two-class problem, in standard units."""

    def __init__(
        self, binary: TwoClassProblem, alpha: float, near: Split | None, deadline: Deadline
    ) -> None:
        problem, self.deadline = binary.problem, deadline
        mean_cost = np.abs(binary.gain).mean()
        binary = binary.subsample(_SAMPLE_SIZE, near)
        self.scaler = Scaler(problem, binary.values())
        self.fixed = self.scaler.fixed
        self.max_size = problem.max_terms + self.fixed
        self.alpha = _LOSS_PER_MISTAKE * alpha / mean_cost
        cost = np.abs(binary.gain) / mean_cost
        self.sample = newton.Sample(self.scaler.values, np.sign(binary.gain), cost)
        self.ridge, self.cap = _FIRST_RIDGE, _CONVEX
        self.first_support = np.arange(self.fixed)

    def path(self, start: Split | None) -> Iterator[Split]:
        """The planes selected at ever smaller ridges, from `start` or else from no features."""
        schedule = [(ridge, _ROBUST) for ridge in _RIDGES]
        if start is None:
            support, weights = self.first_support, np.zeros(len(self.first_support))
            schedule.insert(0, (_FIRST_RIDGE, _CONVEX))
        else:
            support, weights = self._standardise(start)
        for ridge, cap in schedule:
            self.ridge, self.cap = ridge, cap
            if self.cap == _ROBUST and self.deadline.expired:  # a cold start always gives a plane
                return
            fit = self._select(self._solve(support, weights))
            yield from self._as_split(fit)
            support, weights = fit.support, fit.weights

    def margin_path(self, start: Split) -> Iterator[Split]:
        """Planes on the features of `start` that tend to the one of maximum margin."""
        support, weights = self._standardise(start)
        self.cap = _CONVEX
        for ridge in (*_RIDGES, _HARD_MARGIN_RIDGE):
            self.ridge = ridge
            if self.deadline.expired:
                return
            for _ in range(2):
                fit = self._solve(support, weights)
                support, weights = fit.support, fit.weights
            yield from self._as_split(fit)

    def _solve(self, support: Ints, weights: Floats) -> PlaneFit:
        return self._minimise(self.sample, support, weights)

    def _minimise(self, sample: newton.Sample, support: Ints, weights: Floats) -> PlaneFit:
        ridge = np.full(len(support), self.ridge)
        ridge[: self.fixed] *= _INTERCEPT_RIDGE
        weights = weights.copy()  # the kernel updates it
        return PlaneFit(
            support, weights, *newton.minimise(sample, support, ridge, self.cap, weights)
        )

    def _objective(self, fit: PlaneFit) -> float:
        # The first feature is free, since a plane needs one.
        return fit.value + self.alpha * max(len(fit.support), self.fixed + 1)

    def _select(self, fit: PlaneFit) -> PlaneFit:
        """Stepwise selection: a forward and a backward step in turn, while the objective falls."""
        for _ in range(_ROUNDS):
            if self.deadline.expired:
                break
            wider = self._forward(fit)
            trial = self._backward(wider)
            if self._objective(trial) >= self._objective(fit):
                return fit if wider is fit else self._backward(fit)
            if wider is fit or set(trial.support.tolist()) <= set(fit.support.tolist()):
                return trial
            fit = trial
        return fit

    def _forward(self, fit: PlaneFit) -> PlaneFit:
        gains = newton.entry_gains(self.sample, fit.margin, self.ridge, self.cap)
        gains[fit.support] = -np.inf
        new = np.argsort(-gains, kind="stable")[: max(_NEW_FEATURES, len(fit.support) // 2)]
        # The estimate ignores how the other weights would adapt, so it errs low.
        new = new[gains[new] > (self.alpha / 2 if len(fit.support) > self.fixed else -np.inf)]
        if not len(new):
            return fit
        weights = np.concatenate([fit.weights, np.zeros(len(new))])
        return self._solve(np.concatenate([fit.support, new]), weights)

    def _backward(self, fit: PlaneFit) -> PlaneFit:
        if (excess := len(fit.support) - self.max_size) > 0:
            fit = self._drop(fit, np.inf, excess)
        most = len(fit.support) - self.fixed - 1
        while most > 0 and not self.deadline.expired:
            trial = self._drop(fit, self.alpha, most)
            if trial is fit:
                break
            if self._objective(trial) < self._objective(fit):
                fit, most = trial, min(most, len(trial.support) - self.fixed - 1)
            else:
                dropped = len(fit.support) - len(trial.support)
                most = min(dropped // 2, len(fit.support) - self.fixed - 1)
        return fit

    def _drop(self, fit: PlaneFit, alpha: float, most: int) -> PlaneFit:
        weights = fit.weights.copy()
        if not newton.eliminate(weights, fit.inverse.copy(), self.fixed, alpha, most):
            return fit
        kept = weights != 0
        kept[: self.fixed] = True
        return self._solve(fit.support[kept], weights[kept])

    def _standardise(self, split: Split) -> tuple[Ints, Floats]:
        """`split` in standard units, scaled so that its margin holds enough points to steer by."""
        support, weights = self.scaler.standardise(split)
        distance = np.abs((weights[:, None] * self.sample.values[support]).sum(axis=0))
        # A judgement: a tenth of the points, or four for each weight
        inside = min(len(distance) - 1, max(len(distance) // 10, 4 * len(support)))
        return support, weights / (np.partition(distance, inside)[inside] or 1.0)

    def _as_split(self, fit: PlaneFit) -> Iterator[Split]:
        """The fit as a split, unless it is degenerate."""
        plane = np.zeros(len(self.sample.values))
        plane[fit.support] = fit.weights
        split = self.scaler.restore(plane)
        if split is not None and len(fit.support) <= self.max_size:
            yield split


class WhitenedFitter(LinearFitter):
    """Fits planes to highly correlated features, or to ones whose spread is due to outliers.

    A plane such as end − start ≤ 1 hour needs huge standard weights, which the ridge forbids, and
    neither feature helps alone, so forward selection takes neither. This fitter starts with all the
    likely features at once, and puts the ridge on whitened weights.
    """

    def __init__(
        self, binary: TwoClassProblem, alpha: float, near: Split | None, deadline: Deadline
    ) -> None:
        super().__init__(binary, alpha, near, deadline)
        most = max(2, len(self.sample.cost) // _POINTS_PER_FEATURE)
        features = binary.problem.most_correlated[:most] if near is None else near.features
        self.first_support = np.concatenate([self.first_support, features + self.fixed])
        self.noise = ROUNDING * np.concatenate([np.zeros(self.fixed), 1 + abs(self.scaler.centre)])
        for _ in range(_WHITENING_ROUNDS):
            white, transform = self._whiten(self.first_support)
            length = np.sqrt((white**2).sum(axis=0))
            usual = np.median(length)
            if not 0 < _OUTLIER * usual < length.max() or deadline.expired:
                break
            # Scaling a point, with its constant feature, leaves it on the same side of any plane.
            # Far points are scaled down, as in Tyler's estimator, so the others set the units.
            self.sample.values[:] *= usual / np.maximum(length, usual)
        self.ill_conditioned = np.abs(transform[self.fixed :, self.fixed :]).max() > _STRETCH

    def _whiten(self, support: Ints) -> tuple[Floats, Floats]:
        white = self.sample.values[support]
        return white, newton.whiten(white, self.noise[support])

    def _solve(self, support: Ints, weights: Floats) -> PlaneFit:
        white, transform = self._whiten(support)
        height = np.einsum("k,ki", weights, self.sample.values[support])
        start = np.einsum("ki,i", white, height) / len(height)
        fit = self._minimise(self.sample._replace(values=white), np.arange(len(support)), start)
        independent = transform.diagonal() != 0
        back = transform.T[independent]
        inverse = np.einsum("ik,jk", np.einsum("ij,jk", back, fit.inverse), back, order="C")
        weights = np.einsum("ik,k", back, fit.weights)
        return PlaneFit(support[independent], weights, fit.margin, inverse, fit.value)


def whitened_path(
    binary: TwoClassProblem, alpha: float, start: Split | None, deadline: Deadline
) -> Iterator[Split]:
    """The planes of a whitened fit that need one. Elsewhere the usual ridge generalises better."""
    wanted = binary.problem.whitens if start is None else needs_whitening(binary, start)
    if wanted and not deadline.expired:
        fitter = WhitenedFitter(binary, alpha, start, deadline)
        if start is not None or fitter.ill_conditioned:
            yield from (s for s in fitter.path(start) if needs_whitening(binary, s))


def needs_whitening(binary: TwoClassProblem, split: Split) -> bool:
    """Whether the weighted sum varies far less, between its quartiles, than its largest term."""
    problem = binary.problem
    if not problem.whitens or len(split.features) == 1:
        return False
    height = np.sort(split.project(problem.columns, binary.rows[:_QUARTILE_POINTS]))
    largest = np.abs(split.weights * problem.spread[split.features]).max()
    return bool(largest > _STRETCH * (height[3 * len(height) // 4] - height[len(height) // 4]))
