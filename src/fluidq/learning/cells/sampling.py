"""The guided method's samples: importance sampling near the splits, where a tree's mistakes are.

Candidates are drawn from the region, and accepted with a known probability. So each sample can be
weighted by the share of the region that it stands for: one over the density of all the draws at
that place. The weights of a tree's mistakes then add up to about its error rate.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fluidq.learning.cells.committee import Committee
from fluidq.learning.oracle import Columns, Oracle, Samples, first_control
from fluidq.learning.planes import ExactPlanes, plane_columns
from fluidq.learning.region import Region, normalised
from fluidq.solver import Plan
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.threads import Map
from fluidq.trees import Tree
from fluidq.trees.forest import Forest, flatten, margins

# The candidates that are drawn for each state wanted. A judgement.
_CANDIDATES = 60
# The candidates in one task. The first so many only tell how much doubt there is.
_BATCH = 50_000
# Below this margin, all states count as equally near a split. A judgement.
_FINEST_MARGIN = 0.003
# A jagged surface differs even between states so near that a warm start saves half the time or
# more. So from this many classes, where that outweighs Python's part of a solve,
_CLASSES_FOR_CLUSTERS = 40
# its states come in clusters of this many,
_CLUSTER = 8
# whose classes differ by lognormal factors of this spread.
_SCATTER = 0.22
# The candidates that are drawn for each state of a cluster
_NEARBY_CANDIDATES = 25


class RejectionSampler:
    """Accepts x with probability min(1, Σ wₜ doubtₜ(x)), for about `wanted[t]` states by guide t.

    A tree is in doubt near its splits, and a committee where it disagrees.

    Attributes:
        cluster: `accepted` comes in runs of this many states: one, and others near it.
    """

    def __init__(
        self,
        region: Region,
        guides: Sequence[Tree | Committee],
        wanted: Floats,
        rng: np.random.Generator,
        map: Map = map,
    ) -> None:
        is_large = len(region.network.classes) >= _CLASSES_FOR_CLUSTERS
        has_committee = any(isinstance(guide, Committee) for guide in guides)
        self.cluster = _CLUSTER if is_large and has_committee else 1
        wanted = wanted / self.cluster
        self._region, self._draws = region, int(_CANDIDATES * wanted.sum())
        self._doubts = [_doubt_of(guide) for guide in guides]
        trial = self._doubt(region.draw(rng, min(self._draws, _BATCH)))
        self._weight = wanted / np.maximum(trial.sum(axis=0) * max(self._draws / _BATCH, 1), 1.0)
        sizes = np.diff([*range(0, self._draws or 1, _BATCH), self._draws])
        tasks = zip(sizes, rng.spawn(len(sizes)), strict=True)
        self.accepted = np.vstack(list(map(self._accepted, tasks)))

    def density(self, states: Floats) -> Floats:
        """How many states drawn uniformly would sample these places as densely."""
        return self.cluster * self._draws * self._chance(states)

    def _accepted(self, task: tuple[int, np.random.Generator]) -> Floats:
        size, rng = task
        candidates = self._region.draw(rng, size)
        accepted = candidates[rng.random(size) < self._chance(candidates)]
        if self.cluster == 1:
            return accepted
        return np.vstack([accepted[:0], *(self._clustered(state, rng) for state in accepted)])

    def _clustered(self, state: Floats, rng: np.random.Generator) -> Floats:
        """The state, and others near it that are drawn by their chances of being accepted."""
        shape = _NEARBY_CANDIDATES * self.cluster, len(state)
        nearby = normalised(state * rng.lognormal(0, _SCATTER, shape))
        race = self._chance(nearby) / rng.exponential(size=len(nearby))
        return np.vstack([state, nearby[np.argsort(-race, kind="stable")[: self.cluster - 1]]])

    def _chance(self, states: Floats) -> Floats:
        return np.minimum(self._doubt(states) @ self._weight, 1.0)

    def _doubt(self, states: Floats) -> Floats:
        return np.column_stack([doubt(states) for doubt in self._doubts])


def _doubt_of(guide: Tree | Committee) -> Callable[[Floats], Floats]:
    if isinstance(guide, Committee):
        return guide.disagreement
    return partial(_nearness, flatten([guide]))


def _nearness(tree: Forest, states: Floats) -> Floats:
    """About 1 / margin, so that each order of magnitude gets a like number of states."""
    return 1 / (margins(tree, states)[:, 0] + _FINEST_MARGIN) - 1 / (1 + _FINEST_MARGIN)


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
        new = self._oracle.label(uniform, stage)
        new = new.join(self._solve_for_planes(near, stage, cluster=sampler.cluster))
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
        self, states: Floats, stage: str, deadline: Deadline | None = None, cluster: int = 1
    ) -> Samples:
        columns = self._oracle.read(states, _control_and_planes, stage, deadline, cluster)
        self.planes.take_from(columns)
        return Samples(**columns)


def _control_and_planes(plan: Plan) -> Columns:
    return first_control(plan) | plane_columns(plan)
