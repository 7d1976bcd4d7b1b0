"""Small networks and policies for the tests of whole jobs."""

from dataclasses import replace

import numpy as np

import fluidq
from fluidq.control.indices import IndexTrees, greedy_index
from fluidq.dispatch.scores import ScoreRule
from fluidq.tuning.class_scores.features import FeatureSet


def shop(*classes, machines=None, **keys):
    """Classes named a, b, c and so on. They are on server S unless they say otherwise."""
    usual = [{} if isinstance(c.get("service_time"), dict) else {"server": "S"} for c in classes]
    return fluidq.Network.from_dict(
        {
            "servers": [
                {"name": name} | (own if isinstance(own, dict) else {"machines": own})
                for name, own in (machines or {}).items()
            ],
            "classes": [{"name": chr(97 + i)} | usual[i] | c for i, c in enumerate(classes)],
        }
        | keys
    )


def workshop(machines=2, **numbers):
    """Rework, a branch, rising and falling costs, and a server's classes apart in the file."""
    return shop(
        {"service_time": 0.3 * machines, "arrival_rate": 0.7, "next": "b"},
        {"server": "T", "service_time": 0.5, "holding_cost": 2, "next": {"c": 0.7, "a": 0.2}},
        {"service_time": 0.6 * machines, "arrival_rate": 0.1, "next": {"d": 0.5}},
        {"server": "T", "service_time": 0.8, "holding_cost": 0.5},
        machines={"S": machines},
    ).replace(**numbers)


def plant():
    """A mill with setups and breakdowns, visited before and after an oven that takes batches."""
    return shop(
        {"service_time": 0.2, "arrival_rate": 1, "setup_time": 0.1, "next": "b"},
        {"server": "oven", "service_time": 2, "batch_size": 3, "delay": 0.5, "next": "c"},
        {"service_time": 0.4, "setup_time": 0.1, "next": "d"},
        {"service_time": 0.1},
        machines={"S": {"time_to_failure": 50, "time_to_repair": 2}},
        products=[
            {"name": "rush", "enters": "a", "share": 0.1, "priority": 1, "lead_time": 10},
            {"name": "usual", "enters": "a", "lead_time": 15},
        ],
    )


def flexible_shop(seed, most_machines=3):
    """Five classes in two routes, each with one to three of four servers, at a load of 0.7."""
    rng = np.random.default_rng(seed)
    classes = [
        {
            "service_time": {
                f"S{j}": rng.choice([1, 1.5, 2, 8])
                for j in rng.permutation(4)[: rng.integers(1, 4)]
            },
            "holding_cost": rng.choice([1.0, 2, 3]),
            "arrival_rate": float(i in (0, 3)),
            "next": {} if i in (2, 4) else chr(98 + i),
        }
        for i in range(5)
    ]
    network = shop(
        *classes, machines={f"S{j}": int(rng.integers(most_machines)) + 1 for j in range(4)}
    )
    return network.replace(arrival_rate=network.arrival_rate * 0.7 / network.loads.max())


def greedy_policy(network):
    """A policy for all states that needs no learning."""
    decider = IndexTrees.fixed(network.steady, False, greedy_index(network))
    return fluidq.Policy(network=network, robust=False, decider=decider)


def scored_policy(network, seed, limit=10**6):
    """The greedy policy with random scores that favour long queues."""
    policy = greedy_policy(network)
    features = FeatureSet.along_routes(network, policy.dispatcher.overflow)
    scores = features.weighted(random_weights(features, seed))
    return replace(policy, tuned=ScoreRule(network, scores, policy.dispatcher, limit))


def random_weights(features, seed):
    n, terms = len(features.network.server), features.scores.terms
    weights = np.random.default_rng(seed).normal(size=len(features.owner))
    own = (features.network.activity_class[terms["activity"]] == terms["signal"]) & ~terms[
        "inverse"
    ]
    weights[n:] = np.where(terms["inverse"], weights[n:], np.where(own, 1, 0.2 * weights[n:]))
    return weights


def assert_covers(estimate, truth, precision):
    """Within twice the 95% half-width, which is itself within a share of the truth."""
    assert np.all(np.abs(estimate.mean - truth) <= 2 * estimate.half_width), (estimate, truth)
    assert np.all(estimate.half_width <= precision * np.abs(truth)), (estimate, truth)
