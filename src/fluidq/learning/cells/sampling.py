"""The guided method's samples: importance sampling near the splits, where a tree's mistakes are.

Candidates are drawn from the region, and accepted with a known probability. So each sample can be
weighted by the share of the region that it stands for: one over the density of all the draws at
that place. The weights of a tree's mistakes then add up to about its error rate.
"""

from collections.abc import Sequence

import numpy as np

from fluidq.learning.oracle import Columns, Oracle, Samples, first_control
from fluidq.learning.planes import ExactPlanes, plane_columns
from fluidq.learning.region import Region
from fluidq.solver import Plan
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.trees import Tree
from fluidq.trees.forest import flatten, margins

# The candidates that are drawn for each state wanted. A judgement.
_CANDIDATES = 60
# Below this margin, all states count as equally near a split. A judgement.
_FINEST_MARGIN = 0.003


class RejectionSampler:
    """Accepts x with probability min(1, Σ wₜ nearnessₜ(x)), for about `wanted[t]` near tree t."""

    def __init__(
        self, region: Region, trees: Sequence[Tree], wanted: Floats, rng: np.random.Generator
    ) -> None:
        candidates = region.draw(rng, int(_CANDIDATES * wanted.sum()))
        self._forest, self._draws = flatten(trees), len(candidates)
        nearness = self._nearness(candidates)
        self._weight = wanted / np.maximum(nearness.sum(axis=0), 1.0)
        self.accepted = candidates[rng.random(len(candidates)) < nearness @ self._weight]

    def density(self, states: Floats) -> Floats:
        """How many states drawn uniformly would sample these places as densely."""
        return self._draws * np.minimum(self._nearness(states) @ self._weight, 1.0)

    def _nearness(self, states: Floats) -> Floats:
        """About 1 / margin, so that each order of magnitude gets a like number of states."""
        return 1 / (margins(self._forest, states) + _FINEST_MARGIN) - 1 / (1 + _FINEST_MARGIN)


def held_out_samples(
    oracle: Oracle,
    region: Region,
    trees: Sequence[Tree],
    uniform: int,
    near: int,
    rng: np.random.Generator,
    stage: str,
    deadline: Deadline,
) -> tuple[Samples, Floats]:
    """New samples, so many uniform and so many near the splits, with weights that add up to 1."""
    splits = np.sqrt([tree.leaves - 1 for tree in trees])
    sampler = RejectionSampler(region, trees, near * splits / (splits.sum() or 1.0), rng)
    # Shuffled, so that any part that is solved in time has both kinds.
    states = rng.permutation(np.vstack([region.draw(rng, uniform), sampler.accepted[:near]]))
    samples = oracle.label(states, stage, deadline)
    weight = 1 / (uniform + sampler.density(samples.states))
    return samples, weight / weight.sum()


class TrainingSet:
    """The samples of all rounds, their importance weights, and the planes of their plans."""

    def __init__(self, oracle: Oracle, states: Floats, deadline: Deadline) -> None:
        self._oracle, before = oracle, oracle.solved
        self.planes = ExactPlanes(oracle.network)
        self._samplers: list[RejectionSampler] = []
        self.samples = self._solve_for_planes(states, "Solving", deadline)
        self._uniform = oracle.solved - before
        self.weight = np.full(len(self.samples.states), 1 / self._uniform)

    def add(
        self, uniform: Floats, near: Floats, sampler: RejectionSampler, stage: str
    ) -> tuple[Samples, Floats]:
        """Solve a round's states. Returns their samples, weighted to stand for the region alone."""
        new = self._oracle.label(uniform, stage).join(self._solve_for_planes(near, stage))
        # A weight is one over the density of the draws of all the rounds together.
        this_round = len(uniform) + sampler.density(new.states)
        earlier_rounds = self._uniform + sum(past.density(new.states) for past in self._samplers)
        at_old_samples = 1 / self.weight + len(uniform) + sampler.density(self.samples.states)
        self.weight = 1 / np.r_[at_old_samples, this_round + earlier_rounds]
        self.samples = self.samples.join(new)
        self._uniform += len(uniform)
        self._samplers.append(sampler)
        return new, 1 / this_round

    def _solve_for_planes(
        self, states: Floats, stage: str, deadline: Deadline | None = None
    ) -> Samples:
        columns = self._oracle.read(states, _control_and_planes, stage, deadline)
        self.planes.take_from(columns)
        return Samples(**columns)


def _control_and_planes(plan: Plan) -> Columns:
    return first_control(plan) | plane_columns(plan)
