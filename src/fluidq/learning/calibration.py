"""Where the trees are unsure: a model of their mistakes, and a threshold that meets an accuracy.

Mistakes lie near the splits, and in leaves that few samples shaped. So tree t is taken to err at
the rate c[leaf] / (m + a[t])^γ[t], where m is the state's margin, and the trees' rates add up. That
is fitted by EM on some new samples. On the others, states are handed to the solver, highest rate
first, until the mistakes that are left are few enough. Solving for m gives each leaf's margin.

Far from every split a leaf's rate is one number, so its states go all together or not at all. Where
that hands over far too many, only what a rate gains from a narrow margin is counted.
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

from fluidq.control.base import FluidControl
from fluidq.control.unsure import NEVER, LeafFinder, UnsureStates
from fluidq.learning.cells.sampling import held_out_samples
from fluidq.learning.oracle import Oracle
from fluidq.learning.region import Region
from fluidq.learning.rounding import in_digits
from fluidq.learning.scoring import is_right
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.deadline import Deadline

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# The uniform sample is large enough to hold this many mistakes, at the error rate allowed.
_EXPECTED_MISTAKES = 8
_FEWEST_UNIFORM = 1000
# States near the splits are added, as this share of the uniform ones.
_NEAR_SHARE = 0.4
_MOST_NEAR = 20_000
# One sample in this many fits the model, and the others set the threshold.
_FOLDS = 3
# The values of a and of γ among which the likelihood chooses
_SHIFTS = (0.002, 0.01, 0.05, 0.3)
_POWERS = (1.5, 3.0)
_EM_STEPS = 6
# The prior that shrinks a leaf's rate towards its tree's is worth this many mistakes.
_PRIOR_MISTAKES = 1.0
# The model of margins alone must spare the solver this share of the states. Less may be chance.
_CLEAR_GAIN = 0.1


class _ErrorModel(NamedTuple):
    """The error rate `scale / (margin + shift) ** power - base`, with entries for each leaf."""

    scale: Floats
    shift: Floats
    power: Floats
    base: Floats

    def rate(self, leaf: Ints, margin: Floats) -> Floats:
        rate = self.scale[leaf] / (margin + self.shift[leaf]) ** self.power[leaf]
        return np.asarray((rate - self.base[leaf]).clip(min=0))

    def by_margin_alone(self) -> "_ErrorModel":
        """The model less each leaf's rate at the largest margin, which is 1."""
        return self._replace(base=self.scale / (1 + self.shift) ** self.power)

    def margins_for(self, rate: float) -> Floats:
        """For each leaf, the margin within which it errs at more than this rate."""
        if not rate:
            return np.full(len(self.scale), NEVER)
        reach = (self.scale / (rate + self.base)) ** (1 / self.power)
        return np.asarray((reach - self.shift).clip(0, NEVER))


class _Regression(NamedTuple):
    """One tree's part of the model."""

    log_likelihood: float
    scale: Floats
    shift: float
    power: float


def unsure_states(
    oracle: Oracle,
    region: Region,
    control: FluidControl,
    accuracy: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> UnsureStates:
    """The fewest states to hand to the solver. Without enough evidence, that is all of them."""
    uniform = max(round(_EXPECTED_MISTAKES / (1 - accuracy)), _FEWEST_UNIFORM)
    near = min(int(_NEAR_SHARE * uniform), _MOST_NEAR)
    wanted, trees = uniform + near, control.switching_trees()
    oracle.expect(wanted)
    samples, weight = held_out_samples(
        oracle, region, trees, uniform, near, rng, "Calibrating", deadline
    )
    if deadline.expired:
        warnings.warn(
            f"the time limit allowed {len(weight):,} of the {wanted:,} solves that show where "
            "the trees are unsure, so more states go to the solver than need to. Allow more time.",
            stacklevel=4,
        )
    if len(weight) < _FOLDS:
        return UnsureStates(control, np.full(control.leaves, NEVER))
    wrong = ~is_right(oracle, control, samples)
    leaf, margin = LeafFinder(control)(samples.states)
    needed = needed_margins(leaf, margin, wrong, weight, [tree.leaves for tree in trees], accuracy)
    # Round upwards. But many states have a margin of exactly 1, so rounding must not pass that.
    rounded_up = in_digits(1.01 * needed, 3)
    return UnsureStates(control, rounded_up.clip(max=np.where(needed > 1, NEVER, 1)))


def needed_margins(
    leaf: Ints, margin: Floats, wrong: Bools, weight: Floats, leaves: list[int], accuracy: float
) -> Floats:
    """The margin beyond which each leaf is trusted. The arrays have a row for each sample."""
    fitted = np.arange(len(wrong)) % _FOLDS == 0
    full_model = _fit_model(leaf[fitted], margin[fitted], wrong[fitted], leaves)
    leaf, margin, wrong, weight = leaf[~fitted], margin[~fitted], wrong[~fitted], weight[~fitted]
    weight = weight / weight.sum()

    def margins_under(model: _ErrorModel) -> Floats:
        risk = model.rate(leaf, margin).max(axis=1)
        return model.margins_for(_highest_risk(risk, wrong, weight, 1 - accuracy))

    def solver_share(needed: Floats) -> float:
        return float(weight @ (margin < needed[leaf]).any(axis=1))

    full, by_margin = margins_under(full_model), margins_under(full_model.by_margin_alone())
    return by_margin if solver_share(by_margin) < solver_share(full) - _CLEAR_GAIN else full


def _fit_model(leaf: Ints, margin: Floats, wrong: Bools, leaves: list[int]) -> _ErrorModel:
    """EM: share each mistake among the trees by their rates, and refit each tree to its share."""
    starts, ones = np.cumsum([0, *leaves]), np.ones(sum(leaves))
    model = _ErrorModel(ones.copy(), ones.copy(), ones.copy(), base=np.zeros_like(ones))
    for _ in range(_EM_STEPS):
        blame = model.rate(leaf, margin)
        blame *= wrong[:, None] / blame.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        for t, count in enumerate(leaves):
            rows = np.isfinite(margin[:, t])
            data = leaf[rows, t] - starts[t], margin[rows, t], blame[rows, t], count
            fits = (_poisson_regression(*data, *shape) for shape in product(_SHIFTS, _POWERS))
            best = max(fits, key=lambda fit: fit.log_likelihood)
            tree_leaves = slice(starts[t], starts[t + 1])
            model.scale[tree_leaves] = best.scale
            model.shift[tree_leaves] = best.shift
            model.power[tree_leaves] = best.power
    return model


def _poisson_regression(
    leaf: Ints, margin: Floats, blame: Floats, leaves: int, shift: float, power: float
) -> _Regression:
    exposure = (margin + shift) ** -power
    # Half a mistake is Jeffreys's prior, which gives a rate to a tree that has made none.
    tree_scale = (blame.sum() + 0.5) / (exposure.sum() or 1.0)
    mistakes, exposed = np.bincount(leaf, blame, leaves), np.bincount(leaf, exposure, leaves)
    scale = (mistakes + _PRIOR_MISTAKES) / (exposed + _PRIOR_MISTAKES / tree_scale)
    rate = scale[leaf] * exposure
    return _Regression(float(blame @ np.log(rate) - rate.sum()), scale, shift, power)


def _highest_risk(risk: Floats, wrong: Bools, weight: Floats, allowed: float) -> float:
    """The risk from which states must be handed over, so that the mistakes below it are few enough.

    Their weight is raised by one standard error, in which one unseen mistake is counted too.
    """
    order, unseen = np.argsort(risk, kind="stable"), weight.max()
    lost = (weight * wrong)[order]
    bound = lost.cumsum() + np.sqrt((lost**2).cumsum() + unseen**2)
    if bound[-1] <= allowed:
        return np.inf
    # A little lower, so that states whose risk is the same are all handed over
    return 0.0 if unseen > allowed else 0.99 * float(risk[order[np.argmax(bound > allowed)]])
