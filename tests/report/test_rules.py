import re

import numpy as np
import pytest

import fluidq
from fluidq import Policy
from fluidq.control.cells import Block, CellTrees, Part
from fluidq.report.outline import condition
from fluidq.trees import Tree

NAMES = ("a", "b", "c")


@pytest.mark.parametrize(
    ("weights", "offset", "words"),
    [
        ([2, 0, -1], 0, "x[a] <= 0.5 x[c]"),
        ([-4, 1, 2], 0, "x[a] >= 0.25 x[b] + 0.5 x[c]"),
        ([1, 0, -6], 0, "x[a] <= 6 x[c]"),
        ([0, 3, 0], 0, "x[b] = 0"),
        ([0, 2, 0], 5, "x[b] <= 2.5"),
        ([-2, 1, 0], 1, "x[a] >= 0.5 x[b] - 0.5"),
    ],
)
def test_conditions(weights, offset, words):
    assert condition(np.array(weights, float), offset, NAMES)[0] == words


def random_nodes(rng, nodes, depth):
    at = len(nodes)
    nodes.append({"label": int(rng.integers(3))})
    if depth and (at == 0 or rng.random() < 0.7):
        weights = rng.choice([-2.0, -1.0, 1.0, 2.0], 3).tolist()
        nodes[at] = {"features": [0, 1, 2], "weights": weights, "offset": int(rng.integers(-2, 3))}
        nodes[at]["left"] = random_nodes(rng, nodes, depth - 1)
        nodes[at]["right"] = random_nodes(rng, nodes, depth - 1)
    return at


def one_server_policy(names, tree):
    entries = [{"name": name, "server": "s", "service_time": 1} for name in names]
    network = fluidq.Network.from_dict({"classes": entries})
    decider = CellTrees(network, [Part(None, [Block(np.arange(3), np.eye(3), tree)])])
    return Policy(network=network, robust=False, decider=decider)


@pytest.mark.parametrize("seed", range(10))
def test_following_the_text_gives_the_decision(seed):
    rng, nodes = np.random.default_rng(seed), []
    random_nodes(rng, nodes, 4)
    policy = one_server_policy(NAMES, Tree.from_data(nodes, 3, 3))
    body = "\n".join(policy.rules().split("\n\n")[0].replace(" = ", " == ").splitlines()[2:])
    body = re.sub(r"serve (\w)", r"return '\1'", re.sub(r"(\d) x", r"\1 * x", body))
    scope = {}
    exec("def follow(a, b, c):\n" + re.sub(r"x\[(\w)\]", r"\1", body), scope)

    for state in rng.integers(1, 5, (100, 3)):  # whole numbers, so that many lie on a plane
        assert scope["follow"](*state) == NAMES[policy.decide(state).argmax()]


def test_names_cannot_reach_the_terminal_as_escapes():
    text = one_server_policy(("\x1b[2J\nx", "b", "c"), Tree.constant(0, 3)).rules()
    assert text.splitlines()[:2] == ["For all states:", r"  s: serve \x1b[2J\nx"]
    assert "\x1b" not in text
