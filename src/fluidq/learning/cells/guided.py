"""Algorithm 1, guided by the solver: fit, test on new states, and stop when mistakes are rare."""

import itertools

import numpy as np

from fluidq.control.cells import Block, Part
from fluidq.learning.cells.blocks import Fitter
from fluidq.learning.cells.sampling import RejectionSampler, TrainingSet
from fluidq.learning.cells.shortening import FEWEST_HELD_OUT, HELD_OUT_SHARE, LearnedPart
from fluidq.learning.oracle import Oracle
from fluidq.learning.pacing import Pace
from fluidq.learning.pruning import require_room
from fluidq.learning.region import Region
from fluidq.learning.settings import Settings, Stream
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline, stop_if_cancelled

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# The states that the first round solves
_FIRST_ROUND = 384
# Each round is this many times as large as the one before.
_GROWTH = 1.5
# A smaller round is not worth a new fit.
_SMALLEST_ROUND = 96
# This share of a round is drawn uniformly, to find rare controls. The rest lies near the splits.
_UNIFORM_SHARE = 0.4
# Above this error rate, most mistakes come from misplaced splits,
_HIGH_ERROR_RATE = 0.004
# and the uniform share falls to this.
_UNIFORM_SHARE_AT_HIGH_ERROR = 0.12
# The states near a tree's splits are in proportion to this power of its error rate.
_ERROR_POWER = 0.8
# Sampling stops at this error rate.
_GOAL = 5e-4
# An error rate is believed once it rests on this many states.
_ENOUGH_STATES = 3000
# With a time limit, a round may be as large as this share of all the solves so far.
_LATE_GROWTH = 0.3
# With one to five or more jagged surfaces, the rounds get these shares of the time. Distilling
# their trees gets the rest.
_ROUNDS_TIME = (0.8, 0.8, 0.65, 0.55, 0.45)
# With a time limit, memory limits the solves, and the solves times the classes.
_MOST_SOLVES = 300_000
_MOST_ENTRIES = 15_000_000


def learn_part(
    oracle: Oracle, region: Region, number: int, settings: Settings, deadline: Deadline
) -> LearnedPart:
    """Learn the trees of one part. `number` sets its random streams apart from the others'."""
    usual, budget = usual_budget(region, settings), _budget(region, settings)
    solved_before = oracle.solved
    size = min(budget, _FIRST_ROUND)
    first = region.first(settings.random(Stream.TRAINING, number, 0), size)[:budget]
    data = TrainingSet(oracle, first, deadline.after(0.5))
    region.require_plans(len(data.weight))
    fitter = Fitter(oracle, data, error=10 / len(first), settings=settings)
    blocks = fitter.fit(settings.seed, deadline)
    require_room(len(blocks), settings.max_rules)

    largest_round = max(usual // 6, _FIRST_ROUND)
    before_distilling = [deadline.after(share) for share in _ROUNDS_TIME]
    pace, stage, error = Pace(deadline), "Round 1", 0.0
    with oracle.until(deadline):
        for round in itertools.count(1):
            solved = oracle.solved - solved_before
            if jagged := sum(map(fitter.is_jagged, blocks)):
                pace.end_by(before_distilling[min(jagged, len(_ROUNDS_TIME)) - 1])
            if budget > usual:
                largest_round = max(largest_round, min(int(_LATE_GROWTH * solved), budget // 10))
            size = pace.next_size(min(int(_GROWTH * size), largest_round, budget - solved))
            if size < _SMALLEST_ROUND or pace.has_met(_GOAL, min(_ENOUGH_STATES, usual / 6)):
                break

            errs_often = error > _HIGH_ERROR_RATE and solved > _ENOUGH_STATES
            share = _UNIFORM_SHARE_AT_HIGH_ERROR if errs_often else _UNIFORM_SHARE
            rng = settings.random(Stream.TRAINING, number, round)
            uniform = region.draw(rng, int(share * size))
            near = size - len(uniform)
            rng = settings.random(Stream.NEAR_SPLITS, number, round)
            guides = [fitter.guide(block, rng) for block in blocks]
            wanted = near * _shares(blocks, fitter.errors)
            sampler = RejectionSampler(region, guides, wanted, rng, oracle.map)
            new, weight = data.add(uniform, sampler.accepted[:near], sampler, stage)

            error = fitter.validate(blocks, new, weight)
            pace.record(solved, error, len(uniform))
            stage = f"Round {round + 1} ({1 - error:.2%} right)"
            fitted = fitter.fit(settings.seed + round, Deadline())
            stop_if_cancelled()  # trees that were cut short may be worse than the last
            blocks = fitted
        for k, block in enumerate(blocks):
            share = 1 / max(sum(map(fitter.is_jagged, blocks[k:])), 1)
            blocks[k] = fitter.distilled(block, settings.seed, deadline.after(share))
    blocks = [fitter.shortened(block) for block in blocks]
    fits = [fitter.fit_of(block, settings.seed) for block in blocks]
    return LearnedPart(Part(region.cells, blocks), fits)


def usual_budget(region: Region, settings: Settings) -> int:
    """A part's usual budget: what takes up to a minute or two on lines of up to 99 classes."""
    if settings.samples:
        return settings.samples * region.size
    return int(np.clip(1.2e6 / len(region.network.classes) ** 1.2, 2000, 30_000))


def _budget(region: Region, settings: Settings) -> int:
    """The most solves for the rounds. A user's `samples` must also cover the shortening."""
    usual = usual_budget(region, settings)
    if settings.time_limit and not settings.samples:
        return max(usual, min(_MOST_SOLVES, _MOST_ENTRIES // len(region.network.classes)))
    if settings.samples and HELD_OUT_SHARE * usual >= FEWEST_HELD_OUT:
        return usual - int(HELD_OUT_SHARE * usual)
    return usual


def _shares(blocks: list[Block], errors: Floats) -> Floats:
    """How a round's states are shared among the trees that split: more to those that err more."""
    need = [
        (errors[block.activities[0]] + _GOAL / 5) ** _ERROR_POWER if block.tree.leaves > 1 else 0.0
        for block in blocks
    ]
    return np.array(need) / (sum(need) or 1.0)
