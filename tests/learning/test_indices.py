"""Trees of indices, learned for every state."""

import numpy as np
import pytest

import fluidq
from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.losses import policy_losses
from fluidq.learning.indices.samples import training_samples
from fluidq.learning.oracle import Oracle
from fluidq.learning.region import Region, normalised

LINE = fluidq.reentrant_network(3, seed=1, load=0.7)
QUICK = {"samples": 600, "test_states": 0}


@pytest.mark.parametrize("robust", [False, True])
def test_the_policy_closes_most_of_the_greedy_rule_s_gap(robust):
    network = LINE.replace(service_time_deviation=0.2 * LINE.service_time, uncertainty_budget=1)
    policy = fluidq.learn(network, robust=robust, samples=2500 if robust else 1500, test_states=0)
    excess = fluidq.evaluate(policy, starts=30, test_states=0).excess
    assert [rule.servers for rule in policy.decider.rules()] == [("S1",), ("S2",), ("S3",)]
    assert excess["policy"].undrained == 0
    assert excess["policy"].mean < excess["greedy"].mean / 10


def test_samples_price_a_mistake_as_the_solver_does():
    """In the interior, a brief use of an effort costs its loss times the cost rate and the time."""
    states, time = np.random.default_rng(0).lognormal(0, 1.5, (60, 9)), 1e-7
    rule = IndexTrees.fixed(LINE, False, np.arange(1.0, 10))
    samples = training_samples(Oracle(LINE, False), states, 1, "").take(slice(None, None, 2))
    flow = rule.decide(states)[0] / LINE.service_time
    slope = LINE.arrival_rate - flow
    slope[:, LINE.routing.target] += flow[:, LINE.routing.source]
    before, after = (
        np.array([plan.cost for plan in fluidq.solve_many(LINE, x)])
        for x in (states, states + time * slope)
    )
    lost = 1 + (after - before) / (time * states @ LINE.holding_cost)
    assert lost.max() > 0.01
    assert policy_losses(rule, samples, map) == pytest.approx(lost, abs=1e-4)


def test_sparsity_and_depth_are_kept():
    trees = fluidq.learn(LINE, sparsity=0.25, depths=[2], **QUICK).decider.trees
    assert max(np.count_nonzero(tree.weights, axis=1).max() for tree in trees) == 2
    assert max(tree.depth for tree in trees) == 2


def test_one_seed_gives_one_policy_on_any_number_of_threads():
    one, three = (fluidq.learn(LINE, jobs=jobs, samples=400, test_states=0) for jobs in (1, 3))
    assert one.decider.to_data() == three.decider.to_data()


def test_units_do_not_matter():
    """Powers of two scale every number without rounding."""
    scaled = LINE.replace(
        service_time=LINE.service_time * 1024,
        arrival_rate=LINE.arrival_rate / 1024,
        holding_cost=LINE.holding_cost / 4096,
    )
    rng = np.random.default_rng(0)
    states = rng.random((300, 9)) * (rng.random((300, 9)) < 0.6)
    plain, other = (fluidq.learn(net, samples=400, test_states=0) for net in (LINE, scaled))
    assert other.decide(2**20 * states) == pytest.approx(plain.decide(states))


def test_free_holding_still_drains():
    policy = fluidq.learn(LINE.replace(holding_cost=0), samples=100, test_states=50)
    assert policy.accuracy == 1
    assert fluidq.evaluate(policy, starts=5, test_states=0).excess["policy"].undrained == 0


def test_given_states_draw_the_samples_near_them_and_the_policy_still_runs_everywhere(monkeypatch):
    typical = np.array([5, 1, 40, 30, 0, 2, 3, 25, 0])
    given, fresh = np.split(np.random.default_rng(0).poisson(typical, (540, 9)), [500])
    solved, read = [], Oracle.read

    def recording(oracle, states, *arguments):
        solved.extend(states)
        return read(oracle, states, *arguments)

    def share_near(states):
        return np.mean(normalised(np.array(states)) @ typical > 0.9 * np.linalg.norm(typical))

    monkeypatch.setattr(Oracle, "read", recording)
    fitted = fluidq.learn(LINE, states=given, **QUICK)
    uniform = Region(LINE, None).draw(np.random.default_rng(0), 5000)
    assert share_near(solved) > 10 * share_near(uniform) > 0
    near = fluidq.evaluate(fitted, states=fresh, test_states=0).excess
    assert near["policy"].mean < near["greedy"].mean / 2
    anywhere = fluidq.evaluate(fitted, starts=20, test_states=0).excess
    assert anywhere["policy"].undrained == 0
    assert anywhere["policy"].mean < anywhere["greedy"].mean
    assert not fluidq.simulate(LINE, fitted, horizon=2000, replications=2).unstable
