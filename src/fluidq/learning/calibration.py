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
# Enough states are drawn plainly to hold this many of the mistakes allowed, and at least so many.
_MISTAKES, _FEWEST = 8, 1000
# The states near the splits, beside those: this share, and at most so many
_NEAR, _MOST_NEAR = 0.4, 20_000
# One sample in this many is for the model, and the rest are for the threshold.
_FOLDS = 3
# The choices of a and γ, and the steps of EM
_SHAPES, _STEPS = list(product((0.002, 0.01, 0.05, 0.3), (1.5, 3.0))), 6
# A leaf's rate is drawn towards its tree's as if by this many mistakes.
_PRIOR = 1.0
# Margins alone must spare the solver this share of all states, since a smaller gain may be chance.
_CLEAR_GAIN = 0.1


class _Rates(NamedTuple):
    """For each leaf: c, its tree's a and γ, and the part of its rate that is not counted."""

    size: Floats
    shift: Floats
    power: Floats
    base: Floats

    def at(self, leaf: Ints, margin: Floats) -> Floats:
        rate = self.size[leaf] / (margin + self.shift[leaf]) ** self.power[leaf]
        return np.asarray((rate - self.base[leaf]).clip(min=0))

    def by_margin_alone(self) -> "_Rates":
        return self._replace(base=self.size / (1 + self.shift) ** self.power)

    def margins_for(self, rate: float) -> Floats:
        """Each leaf errs at more than this rate within its margin."""
        if not rate:
            return np.full(len(self.size), NEVER)
        reach = (self.size / (rate + self.base)) ** (1 / self.power)
        return np.asarray((reach - self.shift).clip(0, NEVER))


def unsure_states(
    oracle: Oracle,
    region: Region,
    control: FluidControl,
    accuracy: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> UnsureStates:
    """The fewest states to hand to the solver. Without enough evidence, that is all of them."""
    plain, trees = max(round(_MISTAKES / (1 - accuracy)), _FEWEST), control.switching_trees()
    counts = plain, min(int(_NEAR * plain), _MOST_NEAR)
    oracle.expect(sum(counts))
    samples, weight = held_out_samples(oracle, region, trees, counts, rng, "Calibrating", deadline)
    if deadline.expired:
        warnings.warn(
            f"the time limit allowed {len(weight):,} of the {sum(counts):,} solves that show where "
            "the trees are unsure, so more states go to the solver than need to. Allow more time.",
            stacklevel=4,
        )
    if len(weight) < _FOLDS:
        return UnsureStates(control, np.full(control.leaves, NEVER))
    wrong, (leaf, margin) = ~is_right(oracle, control, samples), LeafFinder(control)(samples.states)
    needed = needed_margins(leaf, margin, wrong, weight, [tree.leaves for tree in trees], accuracy)
    # Rounding must lower none, and raise none above the margin of 1 that so many states have.
    return UnsureStates(
        control, in_digits(1.01 * needed, 3).clip(max=np.where(needed > 1, NEVER, 1))
    )


def needed_margins(
    leaf: Ints, margin: Floats, wrong: Bools, weight: Floats, leaves: list[int], accuracy: float
) -> Floats:
    """The margin beyond which each leaf is trusted. The arrays have a row for each sample."""
    fitted = np.arange(len(wrong)) % _FOLDS == 0
    rates = _fitted(leaf[fitted], margin[fitted], wrong[fitted], leaves)
    leaf, margin, wrong, weight = leaf[~fitted], margin[~fitted], wrong[~fitted], weight[~fitted]
    weight = weight / weight.sum()
    usual, other = (
        own.margins_for(
            _highest_risk(own.at(leaf, margin).max(axis=1), wrong, weight, 1 - accuracy)
        )
        for own in (rates, rates.by_margin_alone())
    )
    handed = [weight @ (margin < needed[leaf]).any(axis=1) for needed in (usual, other)]
    return other if handed[1] < handed[0] - _CLEAR_GAIN else usual


def _fitted(leaf: Ints, margin: Floats, wrong: Bools, leaves: list[int]) -> _Rates:
    """A mistake is shared among the trees by their rates, and each is then a Poisson regression."""
    starts, ones = np.cumsum([0, *leaves]), np.ones(sum(leaves))
    rates = _Rates(ones.copy(), ones.copy(), ones.copy(), 0 * ones)
    for _ in range(_STEPS):
        blame = rates.at(leaf, margin)
        blame *= wrong[:, None] / blame.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        for t, count in enumerate(leaves):
            rows, own = np.isfinite(margin[:, t]), slice(starts[t], starts[t + 1])
            data = leaf[rows, t] - starts[t], margin[rows, t], blame[rows, t], count
            best = max((_of_shape(*data, *shape) for shape in _SHAPES), key=lambda fit: fit[0])
            rates.size[own], rates.shift[own], rates.power[own] = best[1:]
    return rates


def _of_shape(
    leaf: Ints, margin: Floats, blame: Floats, leaves: int, shift: float, power: float
) -> tuple[float, Floats, float, float]:
    """The log likelihood, each leaf's c, and the shape."""
    exposure = (margin + shift) ** -power
    # Half a mistake is Jeffreys's prior, which gives a rate to a tree that has made none.
    usual = (blame.sum() + 0.5) / (exposure.sum() or 1.0)
    mistakes, exposed = (np.bincount(leaf, own, leaves) for own in (blame, exposure))
    size = (mistakes + _PRIOR) / (exposed + _PRIOR / usual)
    rate = size[leaf] * exposure
    return float(blame @ np.log(rate) - rate.sum()), size, shift, power


def _highest_risk(risk: Floats, wrong: Bools, weight: Floats, allowed: float) -> float:
    """The risk from which states must be handed over, so that the mistakes below it are few enough.

    They are counted with one standard error more, which allows for one that was not seen.
    """
    order, unseen = np.argsort(risk, kind="stable"), weight.max()
    lost = (weight * wrong)[order]
    bound = lost.cumsum() + np.sqrt((lost**2).cumsum() + unseen**2)
    if bound[-1] <= allowed:
        return np.inf
    # A little lower, so that states whose risk is the same are all handed over
    return 0.0 if unseen > allowed else 0.99 * float(risk[order[np.argmax(bound > allowed)]])
