"""Algorithm 1, guided by the solver: fit, test on new states, and stop when mistakes are rare."""

import itertools

import numpy as np

from fluidq.control.cells import Block, Part
from fluidq.learning.cells.blocks import Fitter
from fluidq.learning.cells.sampling import RejectionSampler, TrainingSet
from fluidq.learning.cells.shortening import FEWEST_HELD_OUT, HELD_OUT, Learned
from fluidq.learning.oracle import Oracle
from fluidq.learning.pacing import Pace
from fluidq.learning.pruning import require_room
from fluidq.learning.region import Region
from fluidq.learning.settings import Settings
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline, stop_if_cancelled

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
_FIRST_ROUND, _GROWTH = 384, 1.5
# The share of a round that is drawn plainly, to find rare controls. The rest lies near the splits.
# While the trees err more than this, their splits need the states more, and the second share holds.
_PLAIN, _ERRING, _FEWER_PLAIN = 0.4, 0.004, 0.12
# The states near a tree go with this power of its error rate.
_POWER = 0.8
# Sampling stops at this error rate, once it has held over enough plain states.
_GOAL, _ENOUGH = 5e-4, 3000
# With a time limit, rounds go on to add this share of all the solves so far. Memory limits those
# solves, and their number times the classes.
_LATE_GROWTH, _MOST_SOLVES, _MOST_NUMBERS = 0.3, 300_000, 10_000_000


def learn_part(
    oracle: Oracle, region: Region, number: int, how: Settings, deadline: Deadline
) -> Learned:
    """Learn the trees of one part. `number` sets its random streams apart from the others'."""
    usual = budget = most_solves(region, how)
    largest, before = max(usual // 6, _FIRST_ROUND), oracle.solved
    if how.time_limit and not how.samples:
        budget = max(usual, min(_MOST_SOLVES, _MOST_NUMBERS // len(region.network.classes)))
    elif how.samples and HELD_OUT * budget >= FEWEST_HELD_OUT:
        budget -= int(HELD_OUT * budget)
    size = min(budget, _FIRST_ROUND)
    first = region.first(how.random(1, number, 0), size)[:budget]
    data = TrainingSet(oracle, first, deadline.after(0.5))
    region.require_plans(len(data.weight))
    fitter = Fitter(oracle, data, 10 / len(first), how)
    blocks = fitter.fit(how.seed, deadline)
    require_room(len(blocks), how.max_rules)
    pace, stage, error = Pace(deadline), "Round 1", 0.0
    with oracle.until(deadline):
        for round in itertools.count(1):
            solved = oracle.solved - before
            if budget > usual:
                largest = max(largest, min(int(_LATE_GROWTH * solved), budget // 10))
            size = pace.next_size(min(int(_GROWTH * size), largest, budget - solved))
            settled = pace.has_met(_GOAL, min(_ENOUGH, usual / 6))
            if size < _FIRST_ROUND // 4 or settled:
                break
            share = _FEWER_PLAIN if error > _ERRING and solved > _ENOUGH else _PLAIN
            plain = region.draw(how.random(1, number, round), int(share * size))
            wanted = (size - len(plain)) * _shares(blocks, fitter.errors)
            trees = [block.tree for block in blocks]
            sampler = RejectionSampler(region, trees, wanted, how.random(2, number, round))
            new, weight = data.add(plain, sampler.accepted[: size - len(plain)], sampler, stage)
            error = fitter.validate(blocks, new, weight)
            pace.record(solved, error, len(plain))
            stage = f"Round {round + 1} ({1 - error:.2%} right)"
            fitted = fitter.fit(how.seed + round, Deadline())
            stop_if_cancelled()  # trees that were cut short may be worse than the last
            blocks = fitted
    blocks = [fitter.shortened(block) for block in blocks]
    return Learned(Part(region.cells, blocks), [fitter.fit_of(block, how.seed) for block in blocks])


def most_solves(region: Region, how: Settings) -> int:
    """A part's usual budget: what takes up to a minute or two on lines of up to 99 classes."""
    if how.samples:
        return how.samples * region.size
    return int(np.clip(1.2e6 / len(region.network.classes) ** 1.2, 2000, 30_000))


def _shares(blocks: list[Block], errors: Floats) -> Floats:
    """How a round's states are shared among the trees: more to those that err more."""
    need = [(b.tree.leaves > 1) * (errors[b.activities[0]] + _GOAL / 5) ** _POWER for b in blocks]
    return np.array(need) / (sum(need) or 1.0)
