"""The experiments on the criss-cross and Rybko–Stolyar networks."""

from functools import cache, partial

import numpy as np

import fluidq
from fluidq.evaluation.api import excess_of
from fluidq.evaluation.scenarios import Scenario, run_scenario
from paper import printed
from paper.table import Table, percent

RADIUS = 10
DRAWS = 100


def trees(scale):
    steps = [
        partial(_tree, scale, name, region, method)
        for name, region in (("criss-cross", "interior"), ("rybko-stolyar", "all"))
        for method in ("paper", "guided")
    ]
    return Table("The criss-cross and Rybko–Stolyar trees", (), steps)


def _tree(scale, name, region, method):
    policy = fluidq.learn(fluidq.load_network(name), region, method=method, jobs=scale.jobs)
    lines = [f"`{name}`, by the method `{method}`, is right in {percent(policy.accuracy)}."]
    if (name, method) == ("criss-cross", "paper"):
        lines[0] += f" The paper learns {printed.CRISS_CROSS_SWITCH}, and the truth is x1 = 6 x3."
    return ["", *lines, "", "```text", *policy.rules().splitlines(), "```"]


def noise(scale):
    columns = "Network", "Noise", "Policy", "Accuracy", "Draws", "Mean", "Worst"
    columns += "Paper: mean", "Paper: worst"
    steps = [partial(_noise_rows, *key, scale.of(DRAWS)) for key in printed.NOISE]
    return Table("Robust and nominal policies under noise: excess cost", columns, steps)


@cache
def _policies(name):
    network = fluidq.load_network(name)
    return {kind: fluidq.learn(network, robust=kind == "robust") for kind in ("nominal", "robust")}


def _noise_rows(name, level, draws):
    """Costs count until the optimum has drained: at nominal rates, if the draw is overloaded."""
    policies, rng = _policies(name), np.random.default_rng(0)
    nominal = policies["nominal"].network
    stable, results = [], []
    for _ in range(draws):
        start = np.abs(rng.standard_normal(len(nominal.classes)))
        start *= RADIUS / np.linalg.norm(start)
        times = nominal.service_time * (1 + level * rng.random(len(start)))
        actual = nominal.replace(service_time=times)
        stable.append(actual.is_stable())
        horizon = fluidq.solve(actual if stable[-1] else nominal, start).times[-1]
        scenario = Scenario(actual, start[None], horizon)
        optimal, costs = run_scenario(scenario, policies)
        spare = run_scenario(scenario, {"robust": policies["robust"]}, use_spare=True)[1]
        results.append([optimal[0], costs["nominal"][0], costs["robust"][0], spare["robust"][0]])
    rows, stable, (optimal, *costs) = [], np.array(stable), np.transpose(results)
    kinds = ("nominal", ""), ("robust", ""), ("robust", ", using spare")
    figures = printed.NOISE[name, level]
    for (kind, option), cost, paper in zip(kinds, costs, (*figures, figures[1]), strict=True):
        for label, own in (("stable", stable), ("overloaded", ~stable)):
            if own.any():
                ours = excess_of(cost[own], optimal[own])[:2]
                accuracy = percent(policies[kind].accuracy)
                first = name, level, kind + option, accuracy, f"{own.sum()} {label}"
                rows.append([*first, *map(percent, ours + paper)])
    return rows
