"""Policies with random trees, which take no time to make and have every kind of split."""

import dataclasses

import numpy as np

import fluidq
from fluidq import Policy
from fluidq.control.cells import Block, CellTrees, Part
from fluidq.control.indices import IndexTrees
from fluidq.dispatch.scores import ScoreRule, scores_of
from fluidq.policy import RegionAccuracy
from fluidq.trees import Tree

# Each would be markup, an escape or code somewhere: in HTML, Jinja, DOT, Python, TeX or a terminal.
AWKWARD = (
    "</svg><script>document.title='run'</script>",
    '{{ 7 * 7 }} &amp; \\N "q" \\',
    "'''\"\"\"\nraise SystemExit #",
    "$\\frac{a$ _%",
    "_=1+1 [bold]\x1b[2J\u202e",
    "刻蚀 Ätzen",
)


def awkward_network():
    classes = [
        {"name": name, "server": AWKWARD[-1 - k % 3], "service_time": 1 + k, "next": following}
        for k, (name, following) in enumerate(zip(AWKWARD, [*AWKWARD[1:], {}], strict=True))
    ]
    classes[0]["arrival_rate"] = 0.05
    return fluidq.Network.from_dict({"name": AWKWARD[0], "classes": classes})


def random_tree(rng, features, labels, depth, terms=3):
    """Weights are small whole numbers, so that many states of whole jobs lie on a plane."""
    nodes = []

    def grow(levels):
        at = len(nodes)
        nodes.append({"label": int(rng.integers(labels))})
        if levels and (at == 0 or rng.random() < 0.7):
            used = rng.choice(features, min(terms, features), replace=False)
            weights = rng.integers(1, 4, len(used)) * (-1.0) ** np.arange(len(used))
            split = {"features": used.tolist(), "weights": weights.tolist(), "offset": 0.0}
            nodes[at] = split | {"left": grow(levels - 1), "right": grow(levels - 1)}
        return at

    grow(depth)
    return Tree.from_data(nodes, features, labels)


def index_policy(network, robust=False, depth=3, terms=3, seed=0):
    rng, n, members = np.random.default_rng(seed), len(network.classes), network.server_activities
    trees = [random_tree(rng, n, 4, depth, terms) for _ in members]
    indices = [rng.normal(0.5, 1, (4, len(activities))) for activities in members]
    return _policy(network, IndexTrees(network, robust, trees, indices), robust)


def cell_policy(network, cells=None, seed=0):
    """A part for each of `cells`, or one for all of them."""
    rng, n = np.random.default_rng(seed), len(network.classes)

    def blocks():
        for j, activities in enumerate(network.server_activities):
            shares = np.r_[np.eye(len(activities)), rng.dirichlet(np.ones(len(activities)), 2)]
            yield Block(
                activities, network.machines[j] * shares, random_tree(rng, n, len(shares), 3)
            )

    groups = [None] if cells is None else np.array(cells, dtype=bool)[:, None]
    return _policy(network, CellTrees(network, [Part(group, list(blocks())) for group in groups]))


def tuned(policy, scored=True):
    """With a safety stock and, for the shorter queues, scores with every kind of term."""
    rng, network = np.random.default_rng(0), policy.network
    n, signals = len(network.classes), len(network.classes) + len(network.servers)
    terms = [
        (i, rng.integers(signals), inverse, rng.integers(-4, 5) / 2)
        for i in range(n)
        for inverse in (False, False, True)
    ]
    rules = dataclasses.replace(policy.dispatcher, stock=2.5)
    if scored:
        rules = ScoreRule(network, scores_of(network, terms, rng.integers(-1, 3, n)), rules, 10 * n)
    return dataclasses.replace(policy, tuned=rules)


def criss_cross_policy():
    """The optimal policy in the interior: S1 serves class 1 when x1 >= 6 x3, and else class 2."""
    network = fluidq.load_network("criss-cross")
    split = {"features": [0, 2], "weights": [-1.0, 6.0], "offset": 0.0, "left": 1, "right": 2}
    tree = Tree.from_data([split, {"label": 0}, {"label": 1}], 3, 2)
    blocks = [
        Block(np.array([0, 1]), np.eye(2), tree),
        Block(np.array([2]), np.ones((1, 1)), Tree.constant(0, 3)),
    ]
    return _policy(network, CellTrees(network, [Part(np.ones((1, 3), bool), blocks)]))


def _policy(network, decider, robust=False):
    score = RegionAccuracy(
        region="all states", states=400, accuracy=0.75, commonest_share=0.25, controls=9
    )
    return Policy(network=network, robust=robust, decider=decider, scores=(score,))


def clinic():
    """Flexible servers, with shifts and a busy morning."""
    urgent = {"service_time": {"nurse": 0.5, "doctor": 0.25}, "arrival_rate": [[7, 6], [11, 2]]}
    return fluidq.Network.from_dict(
        {
            "time_unit": "hours",
            "period": 24,
            "servers": [{"name": "nurse", "machines": [[8, 3], [20, 1]]}, {"name": "doctor"}],
            "classes": [
                {"name": "urgent", **urgent},
                {"name": "review", "server": "doctor", "service_time": 0.5, "arrival_rate": 1},
            ],
        }
    )
