"""The entry point: learn a policy, and test it on fresh states."""

import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fluidq.control.base import FluidControl
from fluidq.control.rates import long_run_rates
from fluidq.errors import InputError
from fluidq.formats.writing import FilePath
from fluidq.learning.calibration import unsure_states
from fluidq.learning.cells import guided, paper
from fluidq.learning.cells.shortening import HELD_OUT, shortened
from fluidq.learning.indices import rounds
from fluidq.learning.oracle import Oracle
from fluidq.learning.pruning import require_room
from fluidq.learning.region import Region, Sampler, read_region, sampled_region, split_region
from fluidq.learning.scoring import score
from fluidq.learning.settings import Settings
from fluidq.learning.store import Store
from fluidq.learning.trade_off import TradeOff
from fluidq.learning.workers import workers
from fluidq.network import Network
from fluidq.policy import BasePolicy
from fluidq.support.arguments import Progress
from fluidq.support.arrays import Floats
from fluidq.support.deadline import excluding_compilation

# The values below are judgements.
# Up to this many named cells get trees, and a score, of their own.
_MOST_SEPARATE = 8
# Up to here, one tree over whole controls serves every cell. Beyond, each server gets indices.
_MOST_CLASSES_IN_ONE_TREE = 5
# The states taken from a user's sampler for training, unless `samples` says otherwise
_SAMPLER_STATES = 8000
# The share of a time limit that is for learning: as a rule, with no test, and with `accuracy`
_LEARNING, _UNTESTED, _BEFORE_CALIBRATING = 0.92, 0.98, 0.7
# Of what is then left, the shares in which to solve states for that accuracy, and for the test
_CALIBRATING, _TESTING = 0.7, 0.7
# The share of the learning of trees of controls that is for their rounds, before shortening
_ROUNDS = 0.9


def learn(
    network: Network,
    region: str | Sequence[Any] = "all",
    robust: bool = False,
    seed: int = 0,
    *,
    method: str = "guided",
    states: ArrayLike | Sampler | None = None,
    partition: str | Sequence[Sequence[Any]] | None = None,
    samples: int | None = None,
    times: Sequence[float] | None = None,
    scales: Sequence[float] | None = None,
    depths: Sequence[int] | None = None,
    sparsity: float | None = None,
    max_rules: int | None = None,
    max_terms: int | None = None,
    time_limit: float | None = None,
    accuracy: float | None = None,
    test_states: int = 2000,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: FilePath | None = None,
    progress: Progress | None = None,
) -> BasePolicy:
    """Learn the optimal policy as trees of hyperplane rules, and test it on fresh states.

    A network with schedules is learned for `network.steady`, and `learning["rates"]` says so.

    Args:
        region: "all", "interior", the non-empty classes of one cell, or a list of cells.
        robust: Learn from plans that allow for the worst service times within the budgets.
        seed: Fixes the policy on one kind of processor, whatever `jobs` is.
        method: "guided" uses the solver's exact planes and prices, and samples until validation is
            satisfied. "paper" is Algorithm 1 of Bertsimas and Kim.
        states: Your own states, one a row, or a function `(rng, count) -> states`. The policy
            is best near them, and still covers the region. Some are held out for the test.
        partition: Which cells share trees: "each" has its own, all are "together", or a list of
            groups of cells. By default, up to 8 named cells have their own.
        samples: The states to solve for each cell. For "guided", this is an upper limit.
        times: For "paper", the times at which each plan is sampled. By default, 0.
        scales: For "paper", the factors of each sample's copies. By default, 0.5 and 1.5.
        depths: Limits on a tree's depth, among which validation chooses.
        sparsity: The largest share of the classes that one split may use.
        max_rules: The most leaves in all the trees together. They go where they save the most.
        max_terms: The most classes in one split.
        time_limit: Seconds for learning and the test, without compiling. Learning goes on while
            more time pays, so the policy then depends on the machine's speed.
        accuracy: The share of states in which `decide` is to be optimal, such as 0.999. The policy
            learns where its trees are unsure, and hands those states to the solver.
        test_states: How many fresh states to test on, for each score.
        jobs: The number of threads. By default, one a core.
        scheduler: The address of a Dask scheduler, whose workers replace the threads.
        cache: A folder that keeps the solved samples, for a run to resume from or reuse.
        progress: Called with the stage, the work done and its total.
    """
    limits = max_rules, max_terms, time_limit, accuracy
    how = Settings(method, seed, samples, times, scales, depths, sparsity, test_states, *limits)
    robust, stated, network = bool(robust), network, network.steady
    network.require_stable(robust)
    where, held_out = read_region(network, region), None
    if callable(states):
        states = states(how.random(0, 0), (how.samples or _SAMPLER_STATES) + how.test_states)
    if states is not None:
        where, held_out = sampled_region(where, states, how.random(0, 1), how.test_states)
    if not _can_cover(where, partition, how):
        where = where.narrowed()
        warnings.warn(
            "with this method or partition the policy covers only the cells of the given states. "
            'To cover every state, use the method "guided" without a partition.',
            stacklevel=3,
        )
    parts = None if partition is None else split_region(where, partition)
    tests = _test_states(where, held_out, how)
    test_count = sum(len(tested) for tested, _ in tests)
    store = None if cache is None else Store(cache, network, robust)
    with excluding_compilation(), workers(jobs, scheduler) as map:
        oracle = Oracle(network, robust, map, store, progress, how.time_limit)
        decider, lengths = _learn_decider(oracle, where, parts, test_count, how)
        unsure = None
        if how.accuracy is not None:
            by = oracle.deadline.after(_CALIBRATING)
            unsure = unsure_states(oracle, where, decider, how.accuracy, how.random(6), by)
        work = {"solves": oracle.solved, "inexact_plans": oracle.inexact}
        oracle.expect(test_count)
        shares = (oracle.deadline.after(_TESTING / left) for left in range(len(tests), 0, -1))
        found = (
            score(oracle, decider, *test, unsure, by)
            for test, by in zip(tests, shares, strict=True)
        )
        scores = tuple(filter(None, found))
    if oracle.inexact:
        warnings.warn(
            f"{oracle.inexact:,} of {oracle.solved:,} plans were not exact, "
            "and were left out of the training and the test.",
            stacklevel=3,
        )
    learning = {"region": str(where), "own_states": states is not None} | how.to_data() | work
    learning["trade_off"] = lengths
    if stated.is_scheduled:
        learning["rates"] = long_run_rates(stated)
    results: dict[str, Any] = {"learning": learning, "scores": scores, "unsure": unsure}
    return BasePolicy(network=stated, robust=robust, decider=decider, **results)


def _can_cover(region: Region, partition: Any, how: Settings) -> bool:
    """Whether trees that are fitted near the user's states can also serve all the other cells."""
    if region.cells is not None or not region.spread:
        return True
    if len(region.network.classes) <= _MOST_CLASSES_IN_ONE_TREE:
        try:
            split_region(region, "together" if partition is None else partition)
        except InputError:  # its groups may name just the cells of the user's states
            return False
        return True
    return partition is None and how.method == "guided"


def _learn_decider(
    oracle: Oracle, region: Region, parts: list[Region] | None, tests: int, how: Settings
) -> tuple[FluidControl, TradeOff]:
    """Choose the kind of policy, and learn it. `tests` more solves will follow."""
    share = _BEFORE_CALIBRATING if how.accuracy else _LEARNING if tests else _UNTESTED
    network, deadline = oracle.network, oracle.deadline.after(share)
    # Equally good splits of a class are many controls, but one row of indices.
    by_index = network.is_flexible or len(network.classes) > _MOST_CLASSES_IN_ONE_TREE
    if region.cells is None and by_index and parts is None and how.method == "guided":
        oracle.expect(rounds.most_solves(region, how) + tests)
        return rounds.learn_indices(oracle, region, how, deadline)
    parts = parts or _usual_parts(region)
    require_room(len(parts), how.max_rules)
    if how.method == "paper":
        learned = paper.learn_parts(oracle, region, parts, how)
    else:
        learned, budgets = [], [guided.most_solves(part, how) for part in parts]
        sampling = deadline.after(_ROUNDS)
        for k, part in enumerate(parts):
            oracle.expect(sum(budgets[k:]) + tests)
            own = sampling.after(1 / (len(parts) - k))
            learned.append(guided.learn_part(oracle, part, k, how, own))
        oracle.expect(int(HELD_OUT * oracle.solved) + tests)
    return shortened(learned, oracle, region, how, deadline)


def _usual_parts(region: Region) -> list[Region]:
    few = region.cells is not None and 1 < region.size <= _MOST_SEPARATE
    return split_region(region, "each" if few else "together")


def _test_states(
    region: Region, held_out: Floats | None, how: Settings
) -> list[tuple[Floats, str]]:
    """The states and name of each score. The user's own get one, as their cells weigh unevenly."""
    if held_out is not None:
        return [(held_out, "your held-out states" if region.spread else str(region))]
    parts = enumerate(_usual_parts(region))
    return [(part.draw(how.random(0, 2, k), how.test_states), str(part)) for k, part in parts]
