"""The entry point: learn a policy, and test it on fresh states."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from fluidq.control.base import FluidControl
from fluidq.control.rates import long_run_rates
from fluidq.control.unsure import UnsureStates
from fluidq.errors import InputError
from fluidq.formats.writing import FilePath
from fluidq.learning.calibration import unsure_states
from fluidq.learning.cells import guided, paper
from fluidq.learning.cells.shortening import HELD_OUT_SHARE, shortened
from fluidq.learning.indices import rounds
from fluidq.learning.oracle import Oracle
from fluidq.learning.pruning import require_room
from fluidq.learning.region import (
    Partition,
    Region,
    Sampler,
    read_region,
    sampled_region,
    split_region,
)
from fluidq.learning.scoring import score
from fluidq.learning.settings import Settings, Stream
from fluidq.learning.store import Store
from fluidq.learning.trade_off import TradeOff
from fluidq.learning.workers import workers
from fluidq.network import Network
from fluidq.policy import BasePolicy, RegionAccuracy
from fluidq.support.arguments import Progress
from fluidq.support.arrays import Floats
from fluidq.support.deadline import excluding_compilation

# The values below are judgements.
# Up to this many named cells each get separate trees, and a separate score.
_MOST_SEPARATE = 8
# Up to here, one tree over whole controls serves every cell. Beyond, each server gets indices.
_MOST_CLASSES_IN_ONE_TREE = 5
# The states taken from a user's sampler for training, unless `samples` says otherwise
_SAMPLER_STATES = 8000
# The share of a time limit that goes to learning. The rest is for the test.
_LEARNING_TIME = 0.92
# The same, when there is no test
_LEARNING_TIME_UNTESTED = 0.98
# The same, when `accuracy` asks for a calibration too
_LEARNING_TIME_CALIBRATED = 0.7
# Calibration and the test solve states for this share of the time left, and then judge them.
_SOLVING_TIME = 0.7
# Trees of controls are fitted for this share of the learning time, and then shortened.
_FITTING_TIME = 0.9


class _Test(NamedTuple):
    """The states of one score, and the name of their region."""

    states: Floats
    name: str


def learn(
    network: Network,
    region: str | Sequence[Any] = "all",
    robust: bool = False,
    seed: int = 0,
    *,
    method: str = "guided",
    states: ArrayLike | Sampler | None = None,
    partition: Partition | None = None,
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
    settings = Settings(
        method=method,
        seed=seed,
        samples=samples,
        times=times,
        scales=scales,
        depths=depths,
        sparsity=sparsity,
        test_states=test_states,
        max_rules=max_rules,
        max_terms=max_terms,
        time_limit=time_limit,
        accuracy=accuracy,
    )
    robust = bool(robust)
    steady = network.steady
    steady.require_stable(robust)
    where, held_out = read_region(steady, region), None
    if callable(states):
        count = (settings.samples or _SAMPLER_STATES) + settings.test_states
        states = states(settings.random(Stream.USER_SAMPLER), count)
    if states is not None:
        rng = settings.random(Stream.HOLD_OUT)
        where, held_out = sampled_region(where, states, rng, settings.test_states)
    if not _can_cover(where, partition, settings):
        where = where.narrowed()
        warnings.warn(
            "with this method or partition the policy covers only the cells of the given states. "
            'To cover every state, use the method "guided" without a partition.',
            stacklevel=3,
        )
    parts = None if partition is None else split_region(where, partition)
    tests = _tests(where, held_out, settings)
    test_count = sum(len(test.states) for test in tests)
    store = None if cache is None else Store(cache, steady, robust)
    with excluding_compilation(), workers(jobs, scheduler) as map:
        oracle = Oracle(steady, robust, map, store, progress, settings.time_limit)
        decider, lengths = _learn_decider(oracle, where, parts, test_count, settings)
        unsure = None
        if settings.accuracy is not None:
            rng = settings.random(Stream.CALIBRATION)
            deadline = oracle.deadline.after(_SOLVING_TIME)
            unsure = unsure_states(oracle, where, decider, settings.accuracy, rng, deadline)
        work = {"solves": oracle.solved, "inexact_plans": oracle.inexact}
        oracle.expect(test_count)
        scores = _scores(oracle, decider, unsure, tests)
    if oracle.inexact:
        warnings.warn(
            f"{oracle.inexact:,} of {oracle.solved:,} plans were not exact, "
            "and were left out of the training and the test.",
            stacklevel=3,
        )
    learning = {"region": str(where), "own_states": states is not None} | settings.to_data() | work
    learning["trade_off"] = lengths
    if network.is_scheduled:
        learning["rates"] = long_run_rates(network)
    results: dict[str, Any] = {"learning": learning, "scores": scores, "unsure": unsure}
    return BasePolicy(network=network, robust=robust, decider=decider, **results)


def _can_cover(region: Region, partition: Partition | None, settings: Settings) -> bool:
    """Whether trees that are fitted near the user's states can also serve all the other cells."""
    if region.cells is not None or not region.spread:
        return True
    if len(region.network.classes) <= _MOST_CLASSES_IN_ONE_TREE:
        try:
            split_region(region, "together" if partition is None else partition)
        except InputError:  # its groups may name just the cells of the user's states
            return False
        return True
    return partition is None and settings.method == "guided"


def _learn_decider(
    oracle: Oracle, region: Region, parts: list[Region] | None, tests: int, settings: Settings
) -> tuple[FluidControl, TradeOff]:
    """Choose the kind of policy, and learn it. `tests` more solves will follow."""
    if settings.accuracy:
        deadline = oracle.deadline.after(_LEARNING_TIME_CALIBRATED)
    else:
        deadline = oracle.deadline.after(_LEARNING_TIME if tests else _LEARNING_TIME_UNTESTED)
    network = oracle.network
    # Equally good splits of a class are many controls, but one row of indices.
    by_index = network.is_flexible or len(network.classes) > _MOST_CLASSES_IN_ONE_TREE
    if region.cells is None and by_index and parts is None and settings.method == "guided":
        oracle.expect(rounds.usual_budget(region, settings) + tests)
        return rounds.learn_indices(oracle, region, settings, deadline)
    parts = parts or _usual_parts(region)
    require_room(len(parts), settings.max_rules)
    if settings.method == "paper":
        learned = paper.learn_parts(oracle, region, parts, settings)
    else:
        learned = []
        budgets = [guided.usual_budget(part, settings) for part in parts]
        fitting_deadline = deadline.after(_FITTING_TIME)
        for k, part in enumerate(parts):
            oracle.expect(sum(budgets[k:]) + tests)
            part_deadline = fitting_deadline.after(1 / (len(parts) - k))
            learned.append(guided.learn_part(oracle, part, k, settings, part_deadline))
        oracle.expect(int(HELD_OUT_SHARE * oracle.solved) + tests)
    return shortened(learned, oracle, region, settings, deadline)


def _usual_parts(region: Region) -> list[Region]:
    few = region.cells is not None and 1 < region.size <= _MOST_SEPARATE
    return split_region(region, "each" if few else "together")


def _tests(region: Region, held_out: Floats | None, settings: Settings) -> list[_Test]:
    """A test for each part. The user's states make one test, as they fill the cells unevenly."""
    if held_out is not None:
        return [_Test(held_out, "your held-out states" if region.spread else str(region))]
    return [
        _Test(part.draw(settings.random(Stream.TEST, k), settings.test_states), str(part))
        for k, part in enumerate(_usual_parts(region))
    ]


def _scores(
    oracle: Oracle, decider: FluidControl, unsure: UnsureStates | None, tests: list[_Test]
) -> tuple[RegionAccuracy, ...]:
    """Run the tests, which share the time that is left."""
    scores = []
    for k, test in enumerate(tests):
        deadline = oracle.deadline.after(_SOLVING_TIME / (len(tests) - k))
        if result := score(oracle, decider, test.states, test.name, unsure, deadline):
            scores.append(result)
    return tuple(scores)
