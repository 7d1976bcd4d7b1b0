"""DAgger (Ross, Gordon and Bagnell): follow the policy, solve from where it goes, and refit."""

from functools import cache
from itertools import count

import numpy as np

from fluidq.control.baselines import greedy_rule
from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.improvement import Limits, grow, prune
from fluidq.learning.indices.losses import own_losses
from fluidq.learning.indices.objectives import ClosedLoopCost, SampleLoss
from fluidq.learning.indices.rollouts import roll_out, states_near
from fluidq.learning.indices.rough import costs_from, rises
from fluidq.learning.indices.samples import TrainingSamples, training_samples
from fluidq.learning.indices.shortening import rounded, shortened
from fluidq.learning.oracle import Oracle
from fluidq.learning.pacing import Pace
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.pruning import require_room
from fluidq.learning.region import Region
from fluidq.learning.settings import MOST_STATES, Settings
from fluidq.learning.trade_off import TradeOff
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# The first rounds solve this share of the usual budget. Later ones add this share of all so far.
_FIRST_ROUND, _GROWTH, _FEWEST_SOLVES = 0.025, 0.3, 50
# The share of a round that the policy itself has visited
_VISITED = 0.75
# A round follows this many paths, or one for so many solves.
_PATHS, _SOLVES_A_PATH = 150, 10
# Learning ends early once so many new plans lose less than this each.
_ENOUGH, _GOAL = 1500, 1.5e-4
# The price of a term in a split, in units of the mean loss over one plan's samples
_PRICE = 2.0
# The latest samples that are kept, times the classes
_MOST_NUMBERS = 8_000_000
# The starts from which a round tunes the numbers, as a share of the usual budget, and at least
_TUNING, _FEWEST_STARTS = 0.2, 1000
# With this share of `max_rules` in use, and this many plans for each term, the closed loop judges.
_FULL, _PLANS_A_TERM = 0.9, 50
# Each round then solves this share of the usual budget, and keeps the samples of so many rounds.
_LATE_ROUND, _KEPT_ROUNDS = 0.06, 3
# A change may lead the policy astray, so the last rounds compete: so many by their rough costs,
# from up to so many starts, and the best of those by their true costs.
_CANDIDATES, _ROUGH_STARTS, _FINALISTS = 6, 2000, 2
# The starts for true costs take this share of the solves, and no more than so many.
_HELD_OUT, _MOST_STARTS = 0.05, 400
# The share of a time limit that is for the rounds. The rest is for choosing and shortening.
_ROUNDS = 0.85
# With flexible servers: the budget, up to this many classes times activities
_FLEXIBLE_SOLVES, _FLEXIBLE_SIZE = 12_000, 1200


def learn_indices(
    oracle: Oracle, region: Region, how: Settings, deadline: Deadline
) -> tuple[IndexTrees, TradeOff]:
    """Start from the greedy rule, improve it while that pays, and shorten it."""
    network = oracle.network
    require_room(len(set(network.server)), how.max_rules)
    settings = how.tree_settings(depths=(10,), intercept=False, restarts=1)
    limits = Limits(settings, how.max_rules, ExactPlanes(network))
    policies, samples, objective = _rounds(oracle, region, how, limits, deadline.after(_ROUNDS))
    # Rounding depends on the units, so the searches go on from the numbers as they were.
    best, *others = policies[:_CANDIDATES]
    if samples is None:
        return rounded(best, limits.planes), []
    region.require_plans(samples.plans)
    rng = how.random(4)
    wanted = min(int(_HELD_OUT * oracle.solved) + 1, _MOST_STARTS)
    starts = region.draw(rng, min(wanted, _budget(region, how) - oracle.solved))

    @cache
    def excess_of(policy: IndexTrees) -> Floats:
        return roll_out(rounded(policy, limits.planes), starts, solved, rng, oracle.map, 0)[0]

    with oracle.until(deadline):
        solved = training_samples(oracle, starts, 1, "Choosing")
        many = region.draw(rng, min(_ROUGH_STARTS, oracle.solved // _SOLVES_A_PATH + 1))
        usual = costs_from(best, many, oracle.map)
        others.sort(key=lambda own: rises(costs_from(own, many, oracle.map), usual).sum())
        for rival in others[:_FINALISTS]:
            best = rival if excess_of(rival).sum() < excess_of(best).sum() else best
    if deadline.expired:
        return rounded(best, limits.planes), []
    return shortened(best, samples, excess_of, limits, objective, rng, oracle, deadline)


def most_solves(region: Region, how: Settings) -> int:
    """The usual budget: 3 minutes of one core at 21 classes, and about 20 at 99."""
    network, classes = region.network, len(region.network.classes)
    if network.is_flexible:  # both a solve and a fit take far longer for each class
        share = min(1, _FLEXIBLE_SIZE / (classes * len(network.server))) ** 1.5
        return how.samples or max(int(share * _FLEXIBLE_SOLVES), 300)
    wanted = np.clip(1.1e6 / classes**1.1, 14_000, 24_000)
    return how.samples or max(int(wanted * min(1, 100 / classes) ** 1.4), 300)


def _budget(region: Region, how: Settings) -> int:
    return MOST_STATES if how.time_limit and not how.samples else most_solves(region, how)


def _rounds(
    oracle: Oracle, region: Region, how: Settings, limits: Limits, deadline: Deadline
) -> tuple[list[IndexTrees], TrainingSamples | None, SampleLoss]:
    """The rounds' policies, the samples if there was time for any, and the last objective.

    The policy that ran best comes first, and then the others from the latest back.
    """
    network, usual, budget = oracle.network, most_solves(region, how), _budget(region, how)
    # Where a solve costs more there are fewer, and each gives more samples.
    points = _FLEXIBLE_SOLVES // usual if network.is_flexible else len(network.classes) // 12
    points = int(np.clip(points, 2, 8))
    policy = greedy_rule(network, oracle.robust)
    excess: dict[IndexTrees, float] = {}
    budget -= min(int(_HELD_OUT * budget) + 1, _MOST_STARTS, budget - 1)
    means = oracle, limits.planes, region, max(int(_TUNING * usual), _FEWEST_STARTS)
    pace, samples, objective, is_at_cap = Pace(deadline), None, SampleLoss(*means), False
    with oracle.until(deadline):
        for number in count():
            size = max(int(_FIRST_ROUND * usual), int(_GROWTH * oracle.solved), _FEWEST_SOLVES)
            kept = _MOST_NUMBERS // len(network.classes)
            if is_at_cap := is_at_cap or _is_at_cap(policy, limits, oracle.solved):
                size = max(int(_LATE_ROUND * usual), _FEWEST_SOLVES)
                objective, kept = ClosedLoopCost(*means), _KEPT_ROUNDS * size * (points + 1)
            if (size := pace.next_size(min(size, budget - oracle.solved))) <= 0:
                break
            rng, stage = how.random(3, number), f"Round {number + 1}"
            new, excess[policy] = _gathered(
                oracle, region, policy, size, points, limits, rng, stage
            )
            samples = new if samples is None else samples.join(new)
            samples = samples.take(slice(-kept, None))
            loss = own_losses(policy, new, oracle.map).sum() / max(new.plans, 1)
            progress = (excess[policy], _PATHS) if is_at_cap else (loss, new.plans)
            pace.record(oracle.solved, *progress)
            if pace.has_met(_GOAL, min(_ENOUGH, budget / 8)):
                break
            if samples.plans:
                oracle.announce(f"{stage}, fitting")
                policy = _improved(policy, samples, loss, limits, objective, rng)
    # The last has not run yet, so it is likely to be good, but the best so far is safer.
    safest = min(excess, key=excess.__getitem__, default=policy)
    return list(dict.fromkeys([safest, policy, *reversed(excess)])), samples, objective


def _is_at_cap(policy: IndexTrees, limits: Limits, solved: int) -> bool:
    """Whether the cap on the rules holds the policy back, and no longer a lack of samples."""
    is_full = limits.leaves is not None and policy.leaves >= _FULL * limits.leaves
    return is_full and solved > _PLANS_A_TERM * max(policy.terms, policy.leaves)


def _gathered(
    oracle: Oracle,
    region: Region,
    policy: IndexTrees,
    size: int,
    points: int,
    limits: Limits,
    rng: np.random.Generator,
    stage: str,
) -> tuple[TrainingSamples, float]:
    """Samples from random starts and from near the policy's paths, and its mean excess cost."""
    starts = region.draw(rng, size - int(_VISITED * size))
    new = training_samples(oracle, starts, points, stage, limits.planes)
    followed = new.take(new.plan < max(_PATHS, size // _SOLVES_A_PATH))
    excess, paths = roll_out(policy, starts, followed, rng, oracle.map)
    visited = states_near(excess, paths, size - len(starts), rng)
    return new.join(training_samples(oracle, visited, points, stage)), excess.sum() / max(
        len(excess), 1
    )


def _improved(
    policy: IndexTrees,
    samples: TrainingSamples,
    fresh_loss: float,
    limits: Limits,
    objective: SampleLoss,
    rng: np.random.Generator,
) -> IndexTrees:
    """Grow, prune, and tune the numbers.

    `fresh_loss` is the policy's loss for each plan that it has not learned from. That sets the
    price of a term, since the loss on old samples falls as the trees overfit them.
    """
    draft = objective.draft(policy, samples, rng)
    draft.price = price = _PRICE * max(fresh_loss, draft.loss.sum() / samples.plans)
    grow(draft, limits, rng)
    if limits.leaves and draft.policy.leaves > limits.leaves:  # so that new and old compete fairly
        draft = objective.draft(objective.tuned(draft.policy, samples, rng), samples, rng)
        draft.price = price
    prune(draft, limits, rng)
    return objective.kept(policy, objective.tuned(draft.policy, samples, rng), rng)
