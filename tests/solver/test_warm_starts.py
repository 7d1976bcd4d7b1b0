"""A warm start reaches the optimum of a cold solve, by a shorter path."""

import pickle

import numpy as np
import pytest
from random_cases import flexible_case, random_case
from solver.outside import assert_feasible

import fluidq
from fluidq.solver.sclp import run


@pytest.fixture
def steps(monkeypatch):
    """The steps of each run."""
    taken, follow_path = [], run.SimplexRun.follow_path

    def counted(self, *given):
        follow_path(self, *given)
        taken.append(int(self.work.progress[0]["steps"]))

    fluidq.solve(fluidq.load_network("criss-cross"), [1, 2, 3])  # loading the kernels is a run too
    monkeypatch.setattr(run.SimplexRun, "follow_path", counted)
    return taken


@pytest.fixture(scope="module")
def line():
    network = fluidq.load_network("reentrant-7")
    return network, fluidq.solve(network, np.random.default_rng(0).uniform(1, 10, 21))


@pytest.mark.parametrize("draw", [random_case, flexible_case])
@pytest.mark.parametrize("horizons", [(None,), (2,), (None, 1, 5)])
def test_a_chain_of_warm_starts_matches_cold_solves(draw, horizons, steps):
    """Buffers fill and empty along the way. A cold solve is seldom needed."""
    runs = []
    for seed in range(12):
        (network, state, robust), rng = draw(seed, most=12), np.random.default_rng(seed)
        plan = fluidq.solve(network, state, robust, horizons[-1])
        for turn in range(3):
            state = (state + rng.random(len(state))) * (rng.random(len(state)) < 0.7)
            state[rng.integers(len(state))] += 1
            horizon = horizons[turn % len(horizons)]
            cold = fluidq.solve(network, state, robust, horizon)
            steps.clear()
            plan = fluidq.solve(network, state, robust, horizon, start=plan)
            assert plan.exact and plan.cost == pytest.approx(cold.cost, rel=2e-9)
            assert_feasible(plan, state)
            runs.append(len(steps))
    assert runs.count(1) >= 0.9 * len(runs)


@pytest.mark.parametrize(
    "move",
    [
        lambda plan: plan.states[0] + 0.01,
        lambda plan: 1000 * plan.states[0],
        lambda plan: plan.state_at(plan.times[-1] / 20),
    ],
    ids=["nearby", "scaled", "further along"],
)
def test_a_state_like_one_of_the_plan_takes_few_steps(line, move, steps):
    network, plan = line
    cold, warm = (fluidq.solve(network, move(plan), start=start) for start in (None, plan))
    assert warm.exact and warm.cost == pytest.approx(cold.cost, rel=1e-9)
    assert len(steps) == 2 and steps[1] < steps[0] / 3


def test_plans_from_a_batch_or_a_pickle_start_a_copy_of_their_network(line, steps):
    network, states = line[0], np.random.default_rng(1).uniform(1, 10, (12, 21))
    plans = pickle.loads(pickle.dumps(list(fluidq.solve_many(network, states, jobs=1))))
    for plan, state in zip(plans, states, strict=True):
        steps.clear()
        warm = fluidq.solve(network.replace(initial=state), start=plan)
        assert warm.cost == pytest.approx(plan.cost, rel=1e-9)
        assert len(steps) == 1 and steps[0] <= 3


def test_a_warm_start_that_fails_falls_back_to_a_cold_solve(line, steps, monkeypatch):
    (network, plan), state = line, np.arange(21.0, 0, -1)
    cost = fluidq.solve(network, state).cost
    monkeypatch.setattr(run, "FIRST_SLICE", 0)
    monkeypatch.setattr(run, "WARM_STEPS", -10)
    assert fluidq.solve(network, state, start=plan).cost == cost
    assert len(steps) == 3


def test_a_start_that_cannot_help_is_passed_over():
    network, state, _ = random_case(5, fewest=8, most=8)
    plan, empty = (fluidq.solve(network, jobs) for jobs in (state, 0 * state))
    assert fluidq.solve(network, state, start=empty).cost == plan.cost
    assert fluidq.solve(network, 0 * state, start=plan).cost == 0
    robust = fluidq.solve(network, state, robust=True)
    assert fluidq.solve(network, state, robust=True, start=plan).cost == robust.cost


def test_a_start_whose_nearest_point_is_empty_leads_to_a_cold_solve(monkeypatch):
    """A warm start's plan goes on after draining, where rounding can look like the new state."""
    network, state = fluidq.load_network("criss-cross"), [0, 0, 1]
    earlier = fluidq.solve(network, state, start=fluidq.solve(network, [1, 1, 1]))
    found, nearest_point = [], run.nearest_point

    def recorded(*given):
        found.append(nearest_point(*given))
        return found[-1]

    monkeypatch.setattr(run, "nearest_point", recorded)
    monkeypatch.setattr(run, "restore", lambda *_: pytest.fail("an empty point was restored"))
    plan = fluidq.solve(network, state, start=earlier)
    assert [point.any() for _, _, point in found] == [False]
    assert plan.exact and plan.cost == fluidq.solve(network, state).cost


def test_a_plan_of_another_network_is_refused(line):
    network, plan = line
    with pytest.raises(fluidq.InputError, match=r"another network.*reentrant-7.*its classes"):
        fluidq.solve(fluidq.load_network("criss-cross"), [1, 1, 1], start=plan)
    with pytest.raises(fluidq.InputError, match="differs in its arrival rate"):
        fluidq.solve(network.replace(arrival_rate=network.arrival_rate / 2), start=plan)
    with pytest.raises(fluidq.InputError, match="start must be a plan from solve, not ndarray"):
        fluidq.solve(network, start=plan.states[0])
