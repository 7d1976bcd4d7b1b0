"""The certificate refuses wrong plans, and a solve that cannot finish still answers truthfully."""

import numpy as np
import pytest
from random_cases import flexible_case, random_case
from solver.outside import assert_feasible, dual_bound

import fluidq
from fluidq.solver import api
from fluidq.solver.certificate import CandidatePlan, Task, dynamics_of
from fluidq.solver.sclp import run

STATE = np.array([8.0, 1, 15])


@pytest.fixture
def optimum():
    network = fluidq.load_network("criss-cross")
    plan = fluidq.solve(network, STATE)
    lengths = np.diff(plan.times)
    candidate = CandidatePlan(
        lengths, plan.effort, -np.diff(plan.costate, axis=0) / lengths[:, None]
    )
    return Task(network, False, dynamics_of(network, False), STATE, None), candidate


@pytest.mark.parametrize(
    "spoil",
    [
        lambda c: c._replace(lengths=c.lengths * 1.0001),
        lambda c: c._replace(lengths=c.lengths * 0.9999),
        lambda c: c._replace(fall=c.fall * 1.0001),
        lambda c: c._replace(effort=c.effort * np.nan),
    ],
    ids=["drains too much", "leaves jobs", "costate too steep", "not a number"],
)
def test_the_certificate_refuses(optimum, spoil):
    task, candidate = optimum
    assert task.certified(candidate).exact
    assert task.certified(spoil(candidate)) is None


def test_the_certificate_refuses_an_overdrawn_server():
    queue = fluidq.Network.from_dict({"classes": [{"name": "1", "server": "S", "service_time": 1}]})
    task = Task(queue, False, dynamics_of(queue, False), np.ones(1), None)

    def served_at(pace):
        return task.certified(
            CandidatePlan(np.full(1, 1 / pace), np.full((1, 1), pace), np.ones((1, 1)))
        )

    assert served_at(1.0).exact
    assert not served_at(0.5).exact
    assert served_at(1.0001) is None


def test_a_weak_costate_shows_in_the_gap(optimum):
    task, candidate = optimum
    assert task.certified(candidate._replace(fall=candidate.fall * 0.9)).gap == pytest.approx(0.1)


@pytest.fixture
def stuck(monkeypatch):
    """Make every run stop after a few iterations."""

    def follow_path(self, deadline, pause=None):
        run.advance(self.program, self.work, self.states, self.horizons, 3, True)

    monkeypatch.setattr(run.SimplexRun, "follow_path", follow_path)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("horizon", [None, 2])
def test_the_grid_comes_close_from_a_cold_start(seed, horizon, request):
    network, state, robust = random_case(seed, most=8)
    exact = fluidq.solve(network, state, robust, horizon)
    request.getfixturevalue("stuck")
    plan = fluidq.solve(network, state, robust, horizon, gap=1e-4)
    assert_feasible(plan, state)
    assert plan.bound <= exact.cost * (1 + 1e-9) and plan.cost >= exact.cost * (1 - 1e-9)
    assert plan.gap <= 1e-4


def test_an_inexact_plan_is_no_label(stuck):
    network = fluidq.load_network("reentrant-7")
    assert list(api.solve_exactly(network, np.ones((2, 21)))) == [None, None]


@pytest.mark.parametrize("seed", range(8))
def test_a_search_that_runs_out_of_time_gives_a_feasible_plan(seed, monkeypatch):
    network, state, robust = random_case(seed, fewest=20, most=30)
    exact = fluidq.solve(network, state, robust)
    monkeypatch.setattr(run, "FIRST_SLICE", 5000)
    plan = fluidq.solve(network, state, robust, time_limit=1e-9)
    assert_feasible(plan, state)
    assert not plan.exact and "not exact" in repr(plan)
    assert plan.bound <= exact.cost <= plan.cost
    assert plan.bound <= max(dual_bound(plan), 0) + 1e-7 * exact.cost


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("horizon", [None, 2])
def test_a_flexible_search_that_runs_out_of_time_gives_a_feasible_plan(seed, horizon, monkeypatch):
    network, state, robust = flexible_case(seed, fewest=8, most=12)
    exact = fluidq.solve(network, state, robust, horizon)
    monkeypatch.setattr(run, "FIRST_SLICE", 500)
    plan = fluidq.solve(network, state, robust, horizon, time_limit=1e-9)
    assert_feasible(plan, state)
    assert plan.bound <= exact.cost * (1 + 1e-9) and exact.cost <= plan.cost * (1 + 1e-9)


@pytest.mark.parametrize("robust", [False, True])
def test_average_machines_may_be_a_fraction_or_none(robust):
    """In the long run A has half a machine, and B has none."""
    servers = [{"name": "A", "machines": [[0, 1], [1, 0]]}, {"name": "B"}]
    job = {"name": "1", "service_rate": {"A": 2, "B": 5}}
    shifts = fluidq.Network.from_dict({"period": 2, "servers": servers, "classes": [job]})
    plan = fluidq.solve(shifts.steady.replace(machines=[0.5, 0]), [3], robust)
    assert plan.exact and plan.cost == pytest.approx(4.5)
    assert plan.effort.tolist() == [[pytest.approx(0.5), 0]]


def test_an_interrupt_leaves_the_solver_usable(monkeypatch):
    network, advance = fluidq.load_network("reentrant-7"), run.advance
    cost = fluidq.solve(network, np.ones(21)).cost

    def interrupted(program, work, state, horizon, iterations, anew):
        advance(program, work, state, horizon, 40, anew)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "advance", interrupted)
        list(fluidq.solve_many(network, np.ones((50, 21)), jobs=2))
    assert fluidq.solve(network, np.ones(21)).cost == cost


def test_a_workspace_grows_mid_search(monkeypatch):
    network, state, robust = random_case(5, fewest=25, most=25)
    roomy = fluidq.solve(network, state, robust)
    monkeypatch.setattr("fluidq.solver.sclp.workspace.FIRST_VALUES", 2000)
    assert fluidq.solve(network.replace(), state, robust).cost == pytest.approx(
        roomy.cost, rel=1e-9
    )


def test_threads_give_the_same_plans_in_order():
    network = fluidq.load_network("reentrant-7")
    states = np.random.default_rng(0).random((100, 21))
    one, many = (list(fluidq.solve_many(network, states, jobs)) for jobs in (1, 3))
    assert [plan.cost for plan in one] == [plan.cost for plan in many]
    assert np.array_equal([plan.states[0] for plan in many], states)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": float("nan")}, "horizon is nan"),
        ({"time_limit": -1}, "time limit is -1"),
        ({"gap": 1}, "gap is 1"),
        ({"gap": "1%"}, "gap is '1%'"),
        ({"jobs": 0}, "jobs is 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(fluidq.InputError, match=message):
        fluidq.solve_many(fluidq.load_network("criss-cross"), [STATE], **options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("horizon", [None, 2])
def test_a_batch_gives_the_plans_of_single_solves(seed, horizon, monkeypatch):
    """Some states are empty, and the batch outgrows its first workspace."""
    monkeypatch.setattr("fluidq.solver.sclp.workspace.FIRST_VALUES", 500)
    (network, state, robust), rng = flexible_case(seed, most=8), np.random.default_rng(seed)
    states = rng.random((80, len(state))) * (rng.random((80, 1)) < 0.9)
    plans = fluidq.solve_many(network, np.asfortranarray(states), 1, robust, horizon)
    for plan, state in zip(plans, states, strict=True):
        alone = fluidq.solve(network, state, robust, horizon)
        assert plan.exact and plan.cost == pytest.approx(alone.cost, rel=1e-12)
        for name in ("times", "effort", "states", "costate"):
            np.testing.assert_allclose(getattr(plan, name), getattr(alone, name), 1e-9, 1e-9)
