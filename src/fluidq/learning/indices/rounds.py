"""DAgger (Ross, Gordon and Bagnell): follow the policy, solve from where it goes, and refit."""

from functools import cache, partial
from itertools import count

import numpy as np

from fluidq.control.baselines import greedy_rule
from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.improvement import TreeLimits, grow, prune
from fluidq.learning.indices.losses import policy_losses
from fluidq.learning.indices.objectives import ClosedLoopCost, SampleLoss
from fluidq.learning.indices.rollouts import roll_out, states_near
from fluidq.learning.indices.samples import TrainingSamples, training_samples
from fluidq.learning.indices.shortening import rounded, shortened
from fluidq.learning.indices.surrogate import log_ratios, surrogate_costs
from fluidq.learning.oracle import Oracle
from fluidq.learning.pacing import Pace
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.pruning import require_room
from fluidq.learning.region import Region
from fluidq.learning.settings import MOST_STATES, Settings, Stream
from fluidq.learning.trade_off import TradeOff
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# The first rounds each solve this share of the usual budget.
_EARLY_ROUND = 0.025
# Later rounds each add this share of all the solves so far.
_GROWTH = 0.3
_SMALLEST_ROUND = 50
# The share of a round's states that come from the policy's paths. The rest are drawn at random.
_VISITED_SHARE = 0.75
# A round follows at least this many paths, and a large round one for so many solves.
_PATHS = 150
_SOLVES_PER_PATH = 10
# Learning ends early when the mean loss on a new plan is below this,
_GOAL = 1.5e-4
# over this many plans.
_ENOUGH_PLANS = 1500
# The price of a term in a split, in units of the mean loss over one plan's samples
_TERM_PRICE = 2.0
# Memory limits the samples times the classes. The oldest samples are dropped.
_MOST_ENTRIES = 8_000_000
# A round tunes the parameters on this many closed-loop starts, as a share of the usual budget.
_TUNING_SHARE = 0.2
_FEWEST_TUNING_STARTS = 1000
# A policy is at its cap when it uses this share of `max_rules`,
_CAP_SHARE = 0.9
# and has been fitted to this many plans for each of its terms.
_PLANS_PER_TERM = 50
# A round at the cap solves this share of the usual budget.
_ROUND_AT_CAP = 0.06
# At the cap, only the samples of this many rounds are kept.
_ROUNDS_KEPT_AT_CAP = 3
# A round may make the policy worse, so the policies of this many rounds compete at the end.
_CANDIDATES = 6
# They are ranked by their surrogate costs, from up to this many starts.
_SURROGATE_STARTS = 2000
# This many of them then challenge the first on their true costs.
_FINALISTS = 2
# The starts for those true costs take this share of the solves.
_HELD_OUT_SHARE = 0.05
_MOST_HELD_OUT = 400
# The share of a time limit that is for the rounds. The rest is for choosing and shortening.
_ROUNDS_TIME = 0.85
# The usual budget with flexible servers,
_FLEXIBLE_BUDGET = 12_000
# which shrinks once the classes times the activities exceed this.
_FLEXIBLE_SIZE = 1200
_SMALLEST_BUDGET = 300


def learn_indices(
    oracle: Oracle, region: Region, settings: Settings, deadline: Deadline
) -> tuple[IndexTrees, TradeOff]:
    """Start from the greedy rule, improve it while that pays, and shorten it."""
    network = oracle.network
    require_room(len(set(network.server)), settings.max_rules)
    tree_settings = settings.tree_settings(depths=(10,), intercept=False, restarts=1)
    limits = TreeLimits(tree_settings, settings.max_rules, ExactPlanes(network))
    rounds_deadline = deadline.after(_ROUNDS_TIME)
    policies, samples, objective = _rounds(oracle, region, settings, limits, rounds_deadline)
    # Rounding depends on the units, so policies are rounded only to be run or returned.
    best, *rivals = policies[:_CANDIDATES]
    if samples is None:
        return rounded(best, limits.planes), []
    region.require_plans(samples.plans)
    rng = settings.random(Stream.FINAL_CHOICE)
    solves_left = _budget(region, settings) - oracle.solved
    starts = region.draw(rng, min(_held_out_count(oracle.solved), solves_left))

    @cache
    def excess_of(policy: IndexTrees) -> Floats:
        return roll_out(rounded(policy, limits.planes), starts, solved, rng, oracle.map, 0)[0]

    with oracle.until(deadline):
        solved = training_samples(oracle, starts, 1, "Choosing")
        many = region.draw(rng, min(_SURROGATE_STARTS, oracle.solved // _SOLVES_PER_PATH + 1))
        costs_of = partial(surrogate_costs, starts=many, map=oracle.map)
        best_costs = costs_of(best)
        rivals.sort(key=lambda rival: log_ratios(costs_of(rival), best_costs).sum())
        for rival in rivals[:_FINALISTS]:
            if excess_of(rival).sum() < excess_of(best).sum():
                best = rival
    if deadline.expired:
        return rounded(best, limits.planes), []
    return shortened(best, samples, excess_of, limits, objective, rng, oracle, deadline)


def usual_budget(region: Region, settings: Settings) -> int:
    """The usual budget: 3 minutes of one core at 21 classes, and about 20 at 99."""
    network, classes = region.network, len(region.network.classes)
    if network.is_flexible:  # both a solve and a fit take far longer for each class
        share = min(1, _FLEXIBLE_SIZE / (classes * len(network.server))) ** 1.5
        return settings.samples or max(int(share * _FLEXIBLE_BUDGET), _SMALLEST_BUDGET)
    wanted = np.clip(1.1e6 / classes**1.1, 14_000, 24_000)
    return settings.samples or max(int(wanted * min(1, 100 / classes) ** 1.4), _SMALLEST_BUDGET)


def _budget(region: Region, settings: Settings) -> int:
    if settings.time_limit and not settings.samples:
        return MOST_STATES
    return usual_budget(region, settings)


def _held_out_count(solves: int) -> int:
    return min(int(_HELD_OUT_SHARE * solves) + 1, _MOST_HELD_OUT)


def _rounds(
    oracle: Oracle, region: Region, settings: Settings, limits: TreeLimits, deadline: Deadline
) -> tuple[list[IndexTrees], TrainingSamples | None, SampleLoss]:
    """The rounds' policies, the samples if there was time for any, and the last objective.

    The policy that ran best comes first, and then the others from the latest back.
    """
    network = oracle.network
    usual, budget = usual_budget(region, settings), _budget(region, settings)
    budget -= min(_held_out_count(budget), budget - 1)
    # Where a solve costs more there are fewer, so more of each plan's later states are sampled.
    points = _FLEXIBLE_BUDGET // usual if network.is_flexible else len(network.classes) // 12
    points = int(np.clip(points, 2, 8))
    tuning_starts = max(int(_TUNING_SHARE * usual), _FEWEST_TUNING_STARTS)
    objective = SampleLoss(oracle, limits.planes, region, tuning_starts)
    policy = greedy_rule(network, oracle.robust)
    excess: dict[IndexTrees, float] = {}
    pace, samples, is_at_cap = Pace(deadline), None, False
    with oracle.until(deadline):
        for number in count():
            is_at_cap = is_at_cap or _is_at_cap(policy, limits, oracle.solved)
            if is_at_cap:
                objective = ClosedLoopCost(oracle, limits.planes, region, tuning_starts)
                size = max(int(_ROUND_AT_CAP * usual), _SMALLEST_ROUND)
                kept = _ROUNDS_KEPT_AT_CAP * size * (points + 1)
            else:
                size = max(int(_EARLY_ROUND * usual), int(_GROWTH * oracle.solved), _SMALLEST_ROUND)
                kept = _MOST_ENTRIES // len(network.classes)
            size = pace.next_size(min(size, budget - oracle.solved))
            if size <= 0:
                break

            rng, stage = settings.random(Stream.DAGGER_ROUND, number), f"Round {number + 1}"
            new, excess[policy] = _new_samples(
                oracle, region, policy, size, points, limits, rng, stage
            )
            samples = new if samples is None else samples.join(new)
            samples = samples.take(slice(-kept, None))

            loss = policy_losses(policy, new, oracle.map).sum() / max(new.plans, 1)
            if is_at_cap:
                pace.record(oracle.solved, excess[policy], _PATHS)
            else:
                pace.record(oracle.solved, loss, new.plans)
            if pace.has_met(_GOAL, min(_ENOUGH_PLANS, budget / 8)):
                break
            if samples.plans:
                oracle.announce(f"{stage}, fitting")
                policy = _improved(policy, samples, loss, limits, objective, rng)
    # The last has not run yet, so it is likely to be good, but the best so far is safer.
    safest = min(excess, key=excess.__getitem__, default=policy)
    return list(dict.fromkeys([safest, policy, *reversed(excess)])), samples, objective


def _is_at_cap(policy: IndexTrees, limits: TreeLimits, solved: int) -> bool:
    """Whether the cap on the rules holds the policy back, and no longer a lack of samples."""
    is_full = limits.leaves is not None and policy.leaves >= _CAP_SHARE * limits.leaves
    return is_full and solved > _PLANS_PER_TERM * max(policy.terms, policy.leaves)


def _new_samples(
    oracle: Oracle,
    region: Region,
    policy: IndexTrees,
    size: int,
    points: int,
    limits: TreeLimits,
    rng: np.random.Generator,
    stage: str,
) -> tuple[TrainingSamples, float]:
    """Samples from random starts and from near the policy's paths, and its mean excess cost."""
    starts = region.draw(rng, size - int(_VISITED_SHARE * size))
    new = training_samples(oracle, starts, points, stage, limits.planes)
    followed = new.take(new.plan < max(_PATHS, size // _SOLVES_PER_PATH))
    excess, paths = roll_out(policy, starts, followed, rng, oracle.map)
    visited = states_near(excess, paths, size - len(starts), rng)
    mean_excess = excess.sum() / max(len(excess), 1)
    return (new.join(training_samples(oracle, visited, points, stage)), mean_excess)


def _improved(
    policy: IndexTrees,
    samples: TrainingSamples,
    fresh_loss: float,
    limits: TreeLimits,
    objective: SampleLoss,
    rng: np.random.Generator,
) -> IndexTrees:
    """Grow, prune, and tune the parameters.

    `fresh_loss` is the policy's loss for each plan that it has not learned from. That sets the
    price of a term, since the loss on old samples falls as the trees overfit them.
    """
    draft = objective.draft(policy, samples, rng)
    draft.price = price = _TERM_PRICE * max(fresh_loss, draft.loss.sum() / samples.plans)
    grow(draft, limits, rng)
    if limits.leaves and draft.policy.leaves > limits.leaves:  # so that new and old compete fairly
        draft = objective.draft(objective.tuned(draft.policy, samples, rng), samples, rng)
        draft.price = price
    prune(draft, limits, rng)
    return objective.kept(policy, objective.tuned(draft.policy, samples, rng), rng)
