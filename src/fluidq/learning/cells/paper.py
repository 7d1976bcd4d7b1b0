"""Algorithm 1 of Bertsimas and Kim, as printed: one tree a part, fitted to plain labels."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fluidq.control.cells import Block, Part
from fluidq.control.comparison import Controls, distinct_rows
from fluidq.errors import InputError
from fluidq.learning.cells.shortening import LearnedPart
from fluidq.learning.cells.splits import emptiness_tests
from fluidq.learning.oracle import Columns, Oracle
from fluidq.learning.pruning import FittedTree
from fluidq.learning.region import Region
from fluidq.learning.settings import Settings, Stream
from fluidq.solver import Plan
from fluidq.support.arrays import Floats
from fluidq.trees import fit_tree

# The inputs of the paper's two worked examples
_SAMPLES = 1000
_TIMES = (0.0,)
_SCALES = (0.5, 1.5)
# The loss has a row for each state and a column for each control: here, 800 MB of them.
_LARGEST_LOSS = 100_000_000


def learn_parts(
    oracle: Oracle, region: Region, parts: list[Region], settings: Settings
) -> list[LearnedPart]:
    """Generate data over the region, share it out by cell, augment it, and train."""
    data = labelled_states(oracle, region, settings)
    learned = []
    for number, part in enumerate(parts):
        oracle.announce(f"Fitting tree {number + 1} of {len(parts)}")
        rows = part.holds(data["states"])
        if not rows.any():
            raise InputError(
                f"no sample fell in {part}, as the plans had left it or were not exact. "
                "Add 0 to the times, or take more samples."
            )
        block, fits = _train(oracle, data["states"][rows], data["effort"][rows], settings)
        learned.append(LearnedPart(Part(part.cells, [block]), fits))
    return learned


def labelled_states(oracle: Oracle, region: Region, settings: Settings) -> Columns:
    """The "states" of the plans at the sample times, and the optimal "effort" in each."""
    return oracle.read(
        _initial_states(region, settings), partial(_controls_at, settings.times or _TIMES)
    )


def _initial_states(region: Region, settings: Settings) -> Floats:
    states, count = [], settings.samples or _SAMPLES
    if region.given is not None:
        most = settings.samples * region.size if settings.samples else None
        states.append(region.given[:most])
        count = math.ceil(region.spread * count)
    if count:
        for k, cell in enumerate(region.listed()):
            rng = settings.random(Stream.TRAINING, k)
            states.append(Region(region.network, cell[None]).draw(rng, count))
    return np.vstack(states)


def _controls_at(times: Sequence[float], plan: Plan) -> Columns:
    return {"states": plan.state_at(times), "effort": plan.effort_at(times)}


def _train(
    oracle: Oracle, states: Floats, effort: Floats, settings: Settings
) -> tuple[Block, list[FittedTree]]:
    controls = Controls(oracle.network)
    first, label = distinct_rows(controls.levels(effort))
    scales = (1.0, *(_SCALES if settings.scales is None else settings.scales))
    if len(scales) * len(states) * len(first) > _LARGEST_LOSS:
        raise InputError(
            f"{len(first):,} distinct controls are too many for one tree. "
            'Choose a finer partition, or the method "guided".'
        )
    points = np.vstack([scale * states for scale in scales])
    loss = np.tile(label, len(scales))[:, None] != np.arange(len(first))
    tree_settings, planes = settings.tree_settings(), emptiness_tests(states)
    copy_of = np.tile(np.arange(len(states)), len(scales))
    tree = fit_tree(
        points,
        loss,
        tree_settings,
        planes=planes,
        seed=settings.seed,
        map=oracle.map,
        groups=copy_of,
    )
    block = Block(np.arange(effort.shape[1]), controls.tidy(effort[first]), tree)
    if not settings.is_capped:  # nothing will be pruned, so the large loss need not be kept
        return block, []
    fit = FittedTree(tree, points, loss.astype(float), planes, 0.0, tree_settings, settings.seed)
    return block, [fit]
