"""A good plan early, one that does not idle, and one that says when it is only a bound."""

import numpy as np
import pytest
from random_cases import flexible_case, random_case
from solver.outside import assert_feasible, dual_bound

import fluidq
from fluidq.solver import api, search, strategy
from fluidq.solver.sclp import run


@pytest.fixture
def slow_simplex(monkeypatch):
    """The simplex method takes one step in each slice, and has no head start."""
    advance = run.advance
    monkeypatch.setattr(
        run, "advance", lambda *given: advance(*given[:-2], min(given[-2], 1), given[-1])
    )
    monkeypatch.setattr(search, "HEAD_START", 0)
    monkeypatch.setattr(search, "HURRIED_START", 0)
    monkeypatch.setattr(search, "LEADING", np.inf)


@pytest.mark.parametrize("horizon", [None, 20])
def test_the_grid_reaches_a_gap_while_the_simplex_method_runs(horizon, request):
    network, state = fluidq.load_network("reentrant-7"), np.linspace(1, 9, 21)
    optimum, lines = fluidq.solve(network, state, horizon=horizon).cost, []
    request.getfixturevalue("slow_simplex")
    plan = fluidq.solve(
        network, state, horizon=horizon, gap=1e-3, progress=lambda line, *_: lines.append(line)
    )
    assert_feasible(plan, state)
    assert 1e-9 < plan.gap <= 1e-3 and plan.bound <= optimum <= plan.cost
    assert dual_bound(plan) == pytest.approx(plan.bound, rel=1e-7)
    gaps = [float(line.split()[-1]) for line in lines if "gap" in line]
    assert gaps and gaps == sorted(gaps, reverse=True)


def test_the_simplex_method_goes_on_after_the_grid_has_had_a_turn(monkeypatch, request):
    network, state = fluidq.load_network("reentrant-7"), np.linspace(1, 9, 21)
    alone, lines = fluidq.solve(network, state), []
    request.getfixturevalue("slow_simplex")
    monkeypatch.setattr(search, "TRAILING", 1e-6)
    plan = fluidq.solve(network, state, progress=lambda line, *_: lines.append(line))
    assert lines and np.array_equal(plan.effort, alone.effort)


def test_only_a_solve_with_no_options_has_the_default_limit(monkeypatch):
    monkeypatch.setattr(api, "DEFAULT_TIME_LIMIT", 1e-9)
    surge = fluidq.load_network("five-by-five-surge")
    assert not fluidq.solve(surge).exact
    assert fluidq.solve(surge, gap=0).exact and fluidq.solve(surge, time_limit=np.inf).exact


def idle_share(plan, of_both_ends=np.maximum):
    """The share of all servers' time in which one has machines to spare and jobs that wait."""
    network, jobs = plan.network, of_both_ends(plan.states[:-1], plan.states[1:])
    serves = np.equal.outer(network.server, np.arange(len(network.servers)))
    waiting = jobs[:, network.activity_class] @ serves > 1e-9
    spare = 1 - plan.effort @ serves / network.machines
    return (np.diff(plan.times) @ (waiting * spare)).mean() / plan.times[-1]


@pytest.mark.parametrize("draw", [random_case, flexible_case])
def test_no_server_idles_beside_free_work(draw, monkeypatch):
    before = []
    for seed in range(8):
        network, state, _ = draw(seed, 8, 20)
        network = network.replace(holding_cost=1)
        cost = fluidq.solve(network, state, horizon=2).cost
        with monkeypatch.context() as patch:
            patch.setattr(strategy, "SMALL", 0)  # as for a large network
            plan = fluidq.solve(network.replace(), state, horizon=2)
            patch.setattr(strategy, "without_idling", lambda task, plan: plan)
            before.append(idle_share(fluidq.solve(network.replace(), state, horizon=2)))
        assert_feasible(plan, state)
        assert plan.exact and plan.cost == pytest.approx(cost, rel=1e-9)
        # Only a buffer's last jobs may be spread out, over a step of under 1% of the plan.
        assert idle_share(plan, lambda _, left: left) < 1e-6 and idle_share(plan) < 0.01
    assert max(before) > 0.1


def test_a_long_line_works_although_no_job_can_leave_in_time():
    steps = [
        {"name": str(k), "server": f"S{k % 3}", "service_time": 1, "initial": 5.0 * (k < 3)}
        | ({"next": str(k + 1)} if k < 299 else {"server": "closed"})
        for k in range(300)
    ]
    servers = [{"name": "closed", "machines": [[0, 0], [9, 1]]}]
    line = fluidq.Network.from_dict({"servers": servers, "classes": steps})
    plan = fluidq.solve(line, horizon=4)
    assert plan.exact and plan.cost == pytest.approx(60)
    assert plan.effort.sum(axis=1) == pytest.approx(3)


def ward(beds, patients):
    stay = {"name": "patient", "server": "ward", "service_time": 10, "initial": patients}
    servers = [{"name": "ward", "machines": beds}]
    return fluidq.Network.from_dict({"servers": servers, "classes": [stay]})


def test_the_uncounted_cost_is_what_whole_jobs_add():
    plan = fluidq.solve(ward(100, 5))
    assert plan.only_a_bound and "simulate" in repr(plan)
    assert plan.cost + plan.uncounted_cost == pytest.approx(5 * 10)
    crowded = fluidq.solve(ward(10, 1000))  # only the last 10 patients are fewer than the beds
    assert not crowded.only_a_bound and crowded.uncounted_cost == pytest.approx(10 * 10 / 2)
    assert not fluidq.solve(ward(1, 0.1)).only_a_bound
