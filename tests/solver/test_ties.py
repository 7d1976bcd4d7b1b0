"""Ties that rounding could decide wrongly."""

from fractions import Fraction

import numpy as np
import pytest
from random_cases import flexible_case, random_case
from solver.outside import assert_feasible

from fluidq.solver.api import solve_exactly
from fluidq.solver.certificate import Task
from fluidq.solver.sclp import GOING
from fluidq.solver.sclp.program import EXACT, Attempt, perturbed
from fluidq.solver.sclp.run import SimplexRun
from fluidq.solver.sclp.simplex import advance
from fluidq.solver.sclp.workspace import new_workspace
from fluidq.solver.strategy import Planner
from fluidq.support.deadline import Deadline


def searched(case, attempt):
    planner = Planner(case.network, case.robust)
    program = perturbed(planner.problem, attempt)
    task = Task(case.network, case.robust, planner.dynamics, case.state, None)
    search = SimplexRun(planner.problem, program, new_workspace(program), task)
    search.follow_path(Deadline())
    return search


@pytest.mark.parametrize("seed", [3, 25, 83, 135, 371, 821])
def test_long_robust_lines_need_no_grid(seed):
    network, state, robust = random_case(seed)
    (plan,) = solve_exactly(network, [state], robust=robust)
    assert plan is not None
    assert_feasible(plan, state)


@pytest.mark.parametrize("seed", [3, 25, 83, 201, 405, 425, 1005])
def test_one_precise_search_orders_collisions_that_lie_within_rounding(seed):
    assert searched(random_case(seed), Attempt(1, 1e-9, idling=True, precise=True)).ended


def test_jobs_that_are_free_to_hold_still_leave_a_server_in_dual_form():
    case = random_case(371)
    search = searched(case, Attempt(1, 1e-9, idling=True, precise=True))
    assert search.problem.controls > search.problem.classes and not case.network.holding_cost.all()
    assert search.ended


def test_free_jobs_that_stay_for_very_long_need_no_grid():
    network, state, _ = random_case(9764)
    assert network.loads.max() > 0.99 and not network.holding_cost.all()
    (plan,) = solve_exactly(network, [state])
    assert plan is not None
    assert_feasible(plan, state)


def solve_in_fractions(matrix, right):
    rows = [[*map(Fraction, row), Fraction(end)] for row, end in zip(matrix, right, strict=True)]
    for i in range(len(rows)):
        rows[i:] = sorted(rows[i:], key=lambda row: row[i] == 0)
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return np.array([float(row[-1]) for row in rows])


@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_refined_values_agree_with_rational_arithmetic(seed):
    search = searched(random_case(seed, 6, 9), Attempt(1, 1e-7, idling=True, precise=True))
    (start, entries), sequence = search.program.columns, search.work.sequence
    matrix = np.zeros((len(search.problem.supply), len(start) - 1))
    matrix[entries["index"], np.repeat(np.arange(len(start) - 1), np.diff(start))] = entries[
        "value"
    ]
    for slot in sequence.intervals["slot"][: sequence.tally[0]["intervals"]][:4]:
        basic = sequence.basic[slot]
        exact = solve_in_fractions(matrix[:, basic], search.problem.supply)
        assert sequence.value[slot, EXACT, basic] == pytest.approx(exact, rel=3e-16, abs=1e-26)


def test_a_block_vanishes_when_its_longest_interval_does():
    """In this subproblem, the shortest one's rounding puts it ahead of a state that falls first."""
    network, state, robust = flexible_case(30249)
    planner = Planner(network, robust)
    program = perturbed(planner.problem, Attempt(0, 1e-7, idling=True, precise=False))
    work, states = new_workspace(program), (state / state.max())[None]
    assert advance(program, work, states, np.full(1, np.inf), 300, True) == GOING


def test_an_interval_that_hardly_grows_does_not_throw_the_path_back():
    assert searched(random_case(1479, most=35), Attempt(0, 1e-7, idling=False, precise=False)).ended
