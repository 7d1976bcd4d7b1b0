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
from fluidq.learning.indices.rough import costs_from, rises
from fluidq.learning.indices.samples import TrainingSamples
from fluidq.learning.oracle import Oracle
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.region import Region
from fluidq.support.arrays import Floats
from fluidq.support.threads import Map

# The values below were chosen on reentrant-7, and benchmarks/short_policies.py tests them.
# Beside the starts that tune the numbers: those that judge one change, and a whole round
_FOR_A_CHANGE, _FOR_A_ROUND = 0.15, 0.4
# A change is judged in so many stages, and given up once it loses by so many standard errors.
_STAGES, _CLEARLY = 6, 1.5


@dataclass
class SampleLoss:
    """Judges by what the effort is worth less than the optimal one.

    Attributes:
        starts: From how many the closed loop is run to tune the numbers.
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
        """The same trees with better numbers."""
        policy = descended(policy, samples, self.planes, rng, self.oracle.map)
        return self._evolved(policy, samples, rng)

    def kept(self, old: IndexTrees, new: IndexTrees, rng: np.random.Generator) -> IndexTrees:
        """The policy to go on with. A new one that strays is mended by the samples of its paths."""
        return new

    def _evolved(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> IndexTrees:
        data = self.region, self.starts, samples.states, self.planes
        return self._cheaper(policy, evolved(policy, *data, rng, self.oracle.map), rng)

    def _cheaper(self, old: IndexTrees, new: IndexTrees, rng: np.random.Generator) -> IndexTrees:
        starts = self.region.draw(rng, int(_FOR_A_ROUND * self.starts))
        costs = (costs_from(own, starts, self.oracle.map) for own in (new, old))
        return new if rises(*costs).sum() < 0 else old


class ClosedLoopCost(SampleLoss):
    """Judges by the policy's own paths."""

    def draft(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> Draft:
        starts = self.region.draw(rng, int(_FOR_A_CHANGE * self.starts))
        return _RunningDraft(policy, samples, self.oracle.map, starts)

    def tuned(
        self, policy: IndexTrees, samples: TrainingSamples, rng: np.random.Generator
    ) -> IndexTrees:
        return self._evolved(policy, samples, rng)

    def kept(self, old: IndexTrees, new: IndexTrees, rng: np.random.Generator) -> IndexTrees:
        return self._cheaper(old, new, rng)


class _RunningDraft(Draft):
    """Runs each change from the same starts, and puts its cost in the unit of the samples' loss."""

    # The samples hardly tell what a leaf saves here, so each is tried.
    trust = 1e-9

    def __init__(
        self, policy: IndexTrees, samples: TrainingSamples, map: Map, starts: Floats
    ) -> None:
        super().__init__(policy, samples, map)
        stages = np.array_split(starts, _STAGES)
        self._costs = cache(lambda policy, stage: costs_from(policy, stages[stage], map))

    def rise(self, change: Change, most: float = 0.0) -> float:
        unit, more = self.samples.share.sum(), np.zeros(0)
        price = self.price * (change.policy.terms - self.policy.terms)
        for stage in range(_STAGES):
            costs = self._costs(change.policy, stage), self._costs(self.policy, stage)
            more = np.r_[more, unit * rises(*costs)]
            if more.mean() + price - most > _CLEARLY * more.std() / np.sqrt(len(more)):
                break
        return float(more.mean() + price)
