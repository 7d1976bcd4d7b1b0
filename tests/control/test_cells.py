import numpy as np
import pytest
from report.policies import criss_cross_policy

import fluidq
from fluidq import Policy
from fluidq.control.cells import Block, CellTrees, Part
from fluidq.trees import Tree


def random_network(rng, classes=7, servers=3):
    """Routing with loops and self-loops, and several machines."""
    entries = []
    for i in range(classes):
        targets = rng.choice(classes, 2, replace=False)
        entries.append(
            {
                "name": f"c{i}",
                "server": f"s{i % servers}",
                "service_time": rng.uniform(0.1, 1),
                "arrival_rate": 0.02 * (rng.random() < 0.5),
                "next": {f"c{k}": rng.uniform(0, 0.45) for k in targets},
            }
        )
    machines = [{"name": f"s{j}", "machines": j + 1} for j in range(servers)]
    return fluidq.Network.from_dict({"servers": machines, "classes": entries})


def random_block(rng, network, server):
    classes, n = np.flatnonzero(network.server == server), len(network.classes)
    split = {"features": list(range(n)), "weights": rng.normal(size=n).tolist(), "offset": 0.0}
    tree = Tree.from_data([split | {"left": 1, "right": 2}, {"label": 0}, {"label": 1}], n, 2)
    return Block(classes, network.machines[server] * rng.dirichlet(np.ones(len(classes)), 2), tree)


def policy_of(network, parts):
    return Policy(network=network, robust=False, decider=CellTrees(network, parts))


def constant(effort):
    return [Block(np.arange(len(effort)), np.array([effort], float), Tree.constant(0, len(effort)))]


@pytest.mark.parametrize("seed", range(8))
def test_wrong_trees_are_cut_back_just_enough_to_be_feasible(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    blocks = [random_block(rng, network, j) for j in range(3)]
    states = rng.random((200, 7)) * (rng.random((200, 7)) < 0.4)
    states = states[states.any(axis=1)]
    wanted = np.zeros(states.shape)
    for block in blocks:
        wanted[:, block.activities] = block.controls[block.tree.predict(states)]

    effort = policy_of(network, [Part(None, blocks)]).decide(states)

    routing = np.zeros((7, 7))
    routing[network.routing.source, network.routing.target] = network.routing.share
    flow = effort / network.service_time
    slope = network.arrival_rate + flow @ routing - flow
    cut = effort < wanted
    assert cut.any()
    assert (effort >= 0).all() and (effort <= wanted).all()
    assert slope[states == 0].min() > -1e-11
    assert (states[cut] == 0).all() and np.abs(slope[cut]).max() < 1e-11


def test_each_cell_finds_its_part():
    rng = np.random.default_rng(0)
    entries = [{"name": i, "server": i, "service_time": 1, "arrival_rate": 0.9} for i in range(6)]
    network = fluidq.Network.from_dict({"classes": entries})
    cells = rng.permutation((np.arange(1, 64)[:, None] >> np.arange(6)) & 1 == 1)
    parts = [Part(cells[5 * k : 5 * k + 5], constant([k / 10] * 6)) for k in range(8)]

    effort, outside = CellTrees(network, parts).decide(cells * 1e-300)

    assert outside.tolist() == [False] * 40 + [True] * 23
    assert effort[:40, 0].tolist() == [k // 5 / 10 for k in range(40)]


@pytest.fixture
def interior_only():
    network = fluidq.load_network("criss-cross")
    return policy_of(network, [Part(np.ones((1, 3), bool), constant([0, 1, 1]))])


def test_the_solver_answers_outside_the_region_and_says_so(interior_only):
    with pytest.warns(UserWarning, match="1 of 2 states are outside the learned region"):
        effort = interior_only.decide([[1, 1, 1], [5, 1, 0]])
    assert effort == pytest.approx(np.array([[0, 1, 1], [1, 0, 0.75]]))

    answer = interior_only.answer([[1, 1, 1], [5, 1, 0]])
    assert answer.by_solver.tolist() == [False, True]
    assert not answer.inexact.any()
    assert interior_only.answer([5, 1, 0]).by_solver


@pytest.mark.filterwarnings("error")
def test_shapes_and_the_empty_state(interior_only):
    assert interior_only.decide([0, 0, 0]) == pytest.approx([1 / 3, 0.5, 0.25])
    assert interior_only.decide(np.ones(3, dtype=np.int32)).shape == (3,)
    assert interior_only.decide(np.ones((3, 4)).T).shape == (4, 3)
    assert interior_only.decide(np.ones((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("wrap", [list, np.array])
@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ([1.0, 2.0], "has 2 values"),
        ([[1.0, 2.0]], "has 2 values"),
        ([1.0, -1.0, 1.0], 'class "2"'),
        ([1.0, 1.0, np.nan], "finite"),
        ([[1.0, 1.0, 1.0], [np.inf, 1.0, 1.0]], "state 2"),
        ([[[1.0, 1.0, 1.0]]], "one a row"),
        (["a", "b", "c"], "numbers"),
    ],
)
def test_bad_states_are_refused(interior_only, wrap, state, cause):
    with pytest.raises(fluidq.InputError, match=cause):
        interior_only.decide(wrap(state))


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
@pytest.mark.parametrize("shape", [(3,), (50, 3)])
def test_a_bad_number_in_an_array_is_named(shape, value):
    states = np.ones(shape)
    states.flat[-1] = value
    with pytest.raises(fluidq.InputError, match='class "3"'):
        criss_cross_policy().decide(states)


def test_arrays_of_any_layout_decide_alike_and_are_left_unchanged():
    policy, states = criss_cross_policy(), np.random.default_rng(0).integers(1, 40, (30, 3))
    plain, frozen = states * 1.0, states * 1.0
    frozen.flags.writeable = False
    for other in states, frozen, np.asfortranarray(plain), plain.astype(">f8"), states.tolist():
        assert np.array_equal(policy.decide(other), policy.decide(plain))
    assert np.array_equal(plain, states)
