"""What a change to the trees' shapes is judged by: the samples' loss, or the closed loop's cost.

Either way the samples propose the changes. Their loss is far cheaper and less noisy, so it serves
until a cap on the rules binds and more samples would tell little more.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.descent import descended
from fluidq.learning.indices.draft import Change, Draft
from fluidq.learning.indices.evolution import evolved
from fluidq.learning.indices.samples import TrainingSamples
from fluidq.learning.indices.surrogate import log_ratios, surrogate_costs
from fluidq.learning.oracle import Oracle
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.region import Region
from fluidq.support.arrays import Floats
from fluidq.support.threads import Map

# The values below were chosen on reentrant-7, and benchmarks/short_policies.py tests them.
# One change is judged on this share of the starts that tune the parameters.
_CHANGE_STARTS = 0.15
# A whole round is judged on this share.
_ROUND_STARTS = 0.4
# A change's starts are run in this many stages, so that a bad one can be given up early:
_STAGES = 6
# once it loses by this many standard errors.
_STANDARD_ERRORS = 1.5


@dataclass
class SampleLoss:
    """Judges by how much less the policy's effort is worth than the optimal effort.

    Attributes:
        starts: The number of closed-loop paths on which the parameters are tuned.
    """

    oracle: Oracle
    planes: ExactPlanes
    region: Region
    starts: int

    def draft(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> Draft:
        return Draft(policy, samples, self.oracle.map)

    def tuned(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> IndexTrees:
        """The same trees with better parameters."""
        policy = descended(policy, samples, self.planes, rng, self.oracle.map)
        return self._evolved(policy, samples, rng)

    def kept(self, old: IndexTrees, new: IndexTrees, rng: np.random.Generator) -> IndexTrees:
        """The policy to go on with. A new one that strays is mended by the samples of its paths."""
        return new

    def _evolved(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> IndexTrees:
        map = self.oracle.map
        new = evolved(policy, self.region, self.starts, samples, self.planes, rng, map)
        return self._cheaper(policy, new, rng)

    def _cheaper(self, old: IndexTrees, new: IndexTrees, rng: np.random.Generator) -> IndexTrees:
        starts = self.region.draw(rng, int(_ROUND_STARTS * self.starts))
        new_costs = surrogate_costs(new, starts, self.oracle.map)
        old_costs = surrogate_costs(old, starts, self.oracle.map)
        return new if log_ratios(new_costs, old_costs).sum() < 0 else old


class ClosedLoopCost(SampleLoss):
    """Judges by the surrogate cost of the policy's paths."""

    def draft(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> Draft:
        starts = self.region.draw(rng, int(_CHANGE_STARTS * self.starts))
        return _ClosedLoopDraft(policy, samples, self.oracle.map, starts)

    def tuned(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> IndexTrees:
        return self._evolved(policy, samples, rng)

    def kept(self, old: IndexTrees, new: IndexTrees, rng: np.random.Generator) -> IndexTrees:
        return self._cheaper(old, new, rng)


class _ClosedLoopDraft(Draft):
    """Runs each change from the same starts, and puts its cost in the unit of the samples' loss."""

    # The samples hardly tell what a leaf saves here, so each is tried.
    trust = 1e-9

    def __init__(
        self, policy: IndexTrees, samples: TrainingSamples, map: Map, starts: Floats
    ) -> None:
        super().__init__(policy, samples, map)
        stages = np.array_split(starts, _STAGES)
        self._costs = cache(lambda policy, stage: surrogate_costs(policy, stages[stage], map))

    def added_cost(self, change: Change, most: float = 0.0) -> float:
        unit, added = self.samples.share.sum(), np.zeros(0)
        price = self.price * (change.policy.terms - self.policy.terms)
        for stage in range(_STAGES):
            costs = self._costs(change.policy, stage), self._costs(self.policy, stage)
            added = np.r_[added, unit * log_ratios(*costs)]
            if added.mean() + price - most > _STANDARD_ERRORS * added.std() / np.sqrt(len(added)):
                break
        return float(added.mean() + price)
