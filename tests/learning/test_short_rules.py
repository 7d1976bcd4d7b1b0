"""A policy is short, its printed rules are the rules, and it says what more would buy."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog

import fluidq
from fluidq.learning.region import Region

LINE = fluidq.reentrant_network(3, seed=1, load=0.7)
COSTLY_BUFFER = fluidq.Network.from_dict(
    {
        "classes": [
            {"name": "1", "server": "S1", "service_time": 0.5, "arrival_rate": 0.7, "next": "2"},
            {"name": "2", "server": "S2", "service_time": 1, "holding_cost": 5},
        ]
    }
)


@pytest.fixture(scope="module")
def policy():
    return fluidq.learn(LINE, samples=400, test_states=0)


def leaves_read(text, heading, state):
    """What each tree under a heading says in a state, by running its text as Python."""
    section, said = text.split(heading)[1].split("\n\n")[0] + "\n", []
    for body in re.findall(r"^  S[^:]*:(.*\n(?:    .*\n)*)", section, re.M):
        body = re.sub(r"(?<=: )(serve|hold|idle).*", r"return '\g<0>'", ":" + body)
        body = re.sub(r"(\d) x", r"\1 * x", body)
        scope = {}
        exec("def tree(x)" + body.replace(" = ", " == "), scope)
        said.append(scope["tree"]([0, *state]))
    return said


def test_the_printed_indices_and_planes_give_the_decision(policy):
    text, rate = policy.rules(), 1 / LINE.service_time
    drain = np.diag(rate)
    drain[LINE.routing.target, LINE.routing.source] -= rate[LINE.routing.source]
    for state in Region(LINE, None).draw(np.random.default_rng(0), 150):
        index = np.zeros(9)
        for name, value in re.findall(r"(\d) \((.*?)\)", str(leaves_read(text, "For all", state))):
            index[int(name) - 1] = float(value)
        assert index.all()
        rows = np.vstack([np.kron(np.eye(3), np.ones(3)), drain[state == 0]])
        best = linprog(-index, rows, np.r_[np.ones(3), LINE.arrival_rate[state == 0]]).x
        if (drain @ best > LINE.arrival_rate + 1e-9).any():  # or else the greedy rule takes over
            assert index @ policy.decide(state) == pytest.approx(index @ best, rel=1e-9)


def test_every_number_is_the_one_that_is_printed(policy):
    numbers = {float(number) for number in re.findall(r"\d[\d.]*(?:e-\d+)?", policy.rules())}
    for tree, rows in zip(policy.decider.trees, policy.decider.indices, strict=True):
        assert set(np.abs([*tree.weights[tree.weights != 0], *rows.flat])) <= numbers | {1}
        splits = tree.left >= 0
        sides = tree.label[tree.left[splits]], tree.label[tree.right[splits]]
        assert ((sides[0] != sides[1]) | (sides[0] < 0)).all()


@pytest.mark.parametrize("network", [COSTLY_BUFFER, LINE], ids=["costly buffer", "line"])
def test_the_printed_lists_for_whole_jobs_give_the_dispatch(network, policy):
    if network is not LINE:
        policy = fluidq.learn(network, samples=100, test_states=0)
    text, rng, classes = policy.rules(), np.random.default_rng(0), len(network.classes)
    for state in rng.integers(25, size=(200, classes)) * (rng.random((200, classes)) < 0.7):
        served = set()
        for words in leaves_read(text, "For whole jobs", state):
            entries = re.findall(
                r"(?:serve|then) (\d)(?: while x\[(\d)\] < ([\d.]*) ?sqrt)?", words
            )
            for name, fed, factor in entries:
                is_short = not fed or state[int(fed) - 1] < float(factor or 1) * state.sum() ** 0.5
                if state[int(name) - 1] and is_short:
                    served.add(int(name) - 1)
                    break
        assert served == set(np.flatnonzero(policy.dispatch(state)))


def test_the_trade_off_holds_the_policy_that_was_kept(policy):
    rows = policy.learning["trade_off"]
    (kept,) = (row for row in rows if row["kept"])
    assert (kept["rules"], kept["terms"]) == (policy.decider.leaves, policy.decider.terms)
    assert [row["terms"] for row in rows] == sorted(row["terms"] for row in rows)
    assert all(row["excess"] > kept["excess"] for row in rows[: rows.index(kept)])


def test_an_exact_plane_reads_in_its_round_numbers_and_its_worth_is_shown():
    policy = fluidq.learn(
        fluidq.load_network("criss-cross"), "interior", samples=2200, test_states=0
    )
    assert re.search(r"x\[1\] [<>]=? 6 x\[3\]", policy.rules())
    plain, kept = policy.learning["trade_off"]
    assert kept["kept"] and kept["accuracy"] == 1 and kept["terms"] == 2
    # x1 > 6 x3 takes this share of the positive sphere.
    assert plain["accuracy"] == pytest.approx(1 - np.arctan(1 / 6) / (np.pi / 2), abs=0.04)


def test_trees_of_indices_are_offered_the_exact_planes():
    network = fluidq.load_network("n-model").replace(arrival_rate=[0.5, 0.38])
    policy, edge = fluidq.learn(network, samples=1500, test_states=0), 1 / 0.62 / 3
    assert policy.decide([[1.001 * edge, 1], [0.999 * edge, 1]]).tolist() == [[1, 1, 0], [1, 0, 1]]
