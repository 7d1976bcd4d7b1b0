"""How good policies are: their accuracy, and their closed-loop cost beside plain rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq.control.baselines import BASELINES
from fluidq.control.rates import long_run_rates
from fluidq.control.transfer import require_same_layout
from fluidq.errors import InputError
from fluidq.evaluation.scenarios import run_scenario, scenarios_of
from fluidq.learning.oracle import Oracle
from fluidq.learning.region import Region
from fluidq.learning.scoring import score
from fluidq.learning.settings import MOST_STATES
from fluidq.learning.workers import workers
from fluidq.network import Network
from fluidq.policy import BasePolicy, RegionAccuracy
from fluidq.solver import solve_many
from fluidq.support.arguments import Progress, require_positive, require_whole
from fluidq.support.arrays import Bools, Floats
from fluidq.support.messages import located, quote

# Learning draws from streams whose keys start with small numbers, so no seed repeats its states.
_STREAM = 2**31
_STARTS = 0
_TESTS = 1
_DELAYS = 2
_MOST_NOISE = 1000  # far beyond any use, and small enough to keep service times finite


class Excess(NamedTuple):
    """A rule's closed-loop cost above the optimum, as a share of it, over the starts.

    Attributes:
        undrained: The number of starts from which the rule does not drain the network. `mean` and
            `worst` are over the others, and are infinite if there are none.
    """

    mean: float
    worst: float
    undrained: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """The result of `evaluate`.

    Attributes:
        scores: Each policy's accuracy on fresh states of its own network, if any were tested.
        starts: The states that the closed loop started from.
        overloaded: For each start, whether its network was overloaded.
        horizon: The time up to which those starts' costs count, or None if there are none.
        robust: Whether the optimum is the robust one.
        rates: The long-run values that stood for the network's schedules, if it has any.
        optimal_costs: The least cost from each start.
        costs: The cost from each start, for each policy, "greedy" and "c-mu".
    """

    scores: Mapping[str, RegionAccuracy]
    starts: Floats
    overloaded: Bools
    horizon: float | None
    robust: bool
    rates: Mapping[str, Any] | None = None
    optimal_costs: Floats
    costs: Mapping[str, Floats]

    @property
    def score(self) -> RegionAccuracy | None:
        """The first policy's entry in `scores`."""
        return next(iter(self.scores.values()), None)

    @property
    def excess(self) -> dict[str, Excess]:
        """The summary of each entry of `costs`, over the starts that are not overloaded."""
        return self._excess_over(~self.overloaded)

    @property
    def overloaded_excess(self) -> dict[str, Excess]:
        """The same over the overloaded starts. Either is empty if it has no starts."""
        return self._excess_over(self.overloaded)

    def _excess_over(self, rows: Bools) -> dict[str, Excess]:
        if not rows.any():
            return {}
        optimal = self.optimal_costs[rows]
        return {name: excess_of(cost[rows], optimal) for name, cost in self.costs.items()}


def evaluate(
    policy: BasePolicy | Mapping[str, BasePolicy],
    *,
    network: Network | None = None,
    noise: float | None = None,
    use_spare: bool = False,
    review: float | None = None,
    horizon: float | None = None,
    states: ArrayLike | None = None,
    starts: int = 100,
    test_states: int = 2000,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Test policies on states that they never saw, and run them on the fluid network until empty.

    If all are robust, and without `network`, `noise` or `use_spare`, they are compared with the
    robust optimum and greedy rule. The cμ rule, which allows for no uncertainty, is left out.
    Schedules are replaced by their long-run values, for the optimum and for every rule.

    Args:
        policy: One, which the result calls "policy", or several by name. All get the same draws.
        network: The network that really holds. By default, the first policy's.
        noise: For each start, draw each service time τ evenly from τ to (1 + noise) τ.
        use_spare: Let robust policies use the capacity that they keep for slow service.
        review: Set every rule's effort only at intervals this long, as `Policy.decide` does.
        horizon: Where the network is overloaded, count costs up to this time. By default, the
            longest that the optimum takes to drain a start at the first policy's rates.
        states: Your own states, one a row, for both tests in place of random ones.
        starts: How many random states of the first policy's region to run the closed loop from.
        test_states: How many of each policy's region to measure its accuracy on.
        jobs: The number of threads. By default, one a core.
        progress: Called with the stage, the work done and its total.
    """
    require_whole("starts", starts, 1, MOST_STATES)
    require_whole("test_states", test_states, 0, MOST_STATES)
    require_whole("seed", seed, 0)
    if noise is not None and not (isinstance(noise, Real) and 0 <= noise <= _MOST_NOISE):
        raise InputError(f"noise is {noise!r}, and must be a number from 0 to {_MOST_NOISE}.")
    for name, time in ("horizon", horizon), ("review", review):
        if time is not None:
            require_positive(name, time)
    policies = _named(policy)
    first = next(iter(policies.values()))
    stated = first.network if network is None else network
    actual = stated.steady
    with located("network"):
        require_same_layout(first.network, actual)
    as_learned = network is None and noise is None and not use_spare
    robust = as_learned and all(each.robust for each in policies.values())

    given = None if states is None else actual.check_states(states)
    if given is not None and not given.any():
        raise InputError("states: none of them has jobs. Give some that do.")
    origins = region_of(first).draw(_random(seed, _STARTS), starts) if given is None else given
    shape = len(origins), len(actual.service_time)
    delays = noise * _random(seed, _DELAYS).random(shape) if noise else None
    slowest = actual.replace(service_time=actual.service_time * (1 + (noise or 0)))
    if horizon is None and not slowest.is_stable():
        horizon = max(
            float(plan.times[-1]) for plan in solve_many(first.network.steady, origins, jobs)
        )

    scores = {}
    for name, each in policies.items():
        if found := _score(each, given, test_states, seed, jobs, progress):
            scores[name] = found
    overloaded: list[bool] = []
    results = []

    def advance(share: float) -> None:
        if progress:
            done = len(overloaded) + share * len(scenario.starts)
            progress("Running the closed loop", done, len(origins))

    for scenario in scenarios_of(actual, origins, delays, horizon):
        advance(0)
        results.append(run_scenario(scenario, policies, robust, jobs, advance, use_spare, review))
        overloaded += [scenario.horizon is not None] * len(scenario.starts)
    optimal, costs = zip(*results, strict=True)
    return Evaluation(
        scores=scores,
        starts=origins,
        overloaded=np.array(overloaded),
        horizon=horizon if any(overloaded) else None,
        robust=robust,
        rates=long_run_rates(stated),
        optimal_costs=np.concatenate(optimal),
        costs={name: np.concatenate([part[name] for part in costs]) for name in costs[0]},
    )


def _named(policy: BasePolicy | Mapping[str, BasePolicy]) -> dict[str, BasePolicy]:
    policies = dict(policy) if isinstance(policy, Mapping) else {"policy": policy}
    if not policies or not all(isinstance(each, BasePolicy) for each in policies.values()):
        raise InputError("policy must be a Policy, or a mapping from names to policies.")
    first = next(iter(policies.values()))
    for name, each in policies.items():
        with located(f"the policy {quote(name)}"):
            if name in BASELINES:
                raise InputError("that is the name of a baseline. Give it another.")
            require_same_layout(first.network, each.network)
    return policies


def _score(
    policy: BasePolicy,
    given: Floats | None,
    count: int,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
) -> RegionAccuracy | None:
    if not count:
        return None
    if given is None:
        region = region_of(policy)
        tested, where = region.draw(_random(seed, _TESTS), count), str(region)
    else:
        tested, where = given[given.any(axis=1)], "the given states"
    with workers(jobs) as map:
        oracle = Oracle(policy.network.steady, policy.robust, map, progress=progress)
        return score(oracle, policy.decider, tested, where, policy.unsure)


def _random(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, purpose)))


def region_of(policy: BasePolicy) -> Region:
    """The cells in which the trees decide."""
    return Region(policy.network.steady, policy.decider.cells)


def excess_of(costs: Floats, optimal: Floats) -> Excess:
    """Starts whose optimal cost is zero are left out, as no share of it can be taken."""
    drained = np.isfinite(costs)
    counted = drained & (optimal > 0)
    shares = costs[counted] / optimal[counted] - 1
    if not counted.any():
        shares = np.array([0.0 if drained.any() else np.inf])
    return Excess(float(shares.mean()), float(shares.max()), int((~drained).sum()))
