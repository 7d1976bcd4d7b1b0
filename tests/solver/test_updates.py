"""Updated factors give the lengths' growth that a dense solve of the equations gives."""

import numpy as np
import pytest
from random_cases import random_case

from fluidq.solver.sclp import GOING, NONE
from fluidq.solver.sclp.program import Attempt, perturbed
from fluidq.solver.sclp.simplex import advance
from fluidq.solver.sclp.workspace import new_workspace
from fluidq.solver.strategy import Planner


def dense_growth(sequence, classes):
    """Each leaving variable's state stays zero at its breakpoint, while the horizon grows by 1."""
    slots = sequence.intervals["slot"][: sequence.tally[0]["intervals"]]
    basic, rate, place = sequence.basic[slots], sequence.rate[slots], np.arange(len(slots))
    leaving = zip(*np.nonzero(basic[:-1] & ~basic[1:]), strict=True)
    rows = [rate[:, k] * (place <= i if k < classes else place > i) for i, k in leaving]
    return np.linalg.solve([*rows, np.ones(len(slots))], place == place[-1])


@pytest.mark.parametrize("seed", [3, 5, 8, 13])
def test_updates_need_no_refinement_to_be_right(seed):
    """Refinement would hide an error. With a large perturbation, few steps need it."""
    network, state, robust = random_case(seed, 20, 30)
    program = perturbed(Planner(network, robust).problem, Attempt(0, 1e-3, True, precise=False))
    work, task = new_workspace(program), ((state / state.max())[None], np.full(1, np.inf))
    progress, checked = work.progress[0], 0
    status = advance(program, work, *task, 1, True)
    while status == GOING:
        has_basis = progress["lp_pivots"] == work.paths[0]["pivot_at"] == NONE
        due = has_basis and NONE not in (progress["updates"], progress["replaced"])
        expected = dense_growth(work.sequence, len(state)) if due and not progress["depth"] else []
        status = advance(program, work, *task, 1, False)
        if len(expected) and progress["unrefined"]:
            assert work.points["growth"][: len(expected)] == pytest.approx(expected, abs=1e-8)
            checked += progress["updates"] > 0
    assert checked >= 5
