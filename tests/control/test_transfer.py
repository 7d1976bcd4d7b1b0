"""Each safeguard that carries a policy's effort over to other rates."""

import numpy as np
import pytest
from random_cases import random_case
from scipy.optimize import nnls
from solver.outside import matrices, worst_use

import fluidq
from fluidq.control.transfer import Transfer

NETWORK = fluidq.load_network("rybko-stolyar")
INTERIOR = np.ones((1, 4))


def slowed(*factors):
    return NETWORK.replace(service_time=NETWORK.service_time * factors)


def slope(network, effort):
    return network.arrival_rate - effort / network.service_time @ matrices(network, False)[0].T


def test_a_nominal_policy_keeps_its_shares_of_each_server():
    actual, effort = slowed(2, 1.1, 1, 1).replace(machines=[3, 1]), np.array([[0.25, 1, 0, 0.75]])
    assert Transfer(NETWORK, actual, False)(INTERIOR, effort).tolist() == [[0.75, 1, 0, 2.25]]


def test_a_robust_policy_keeps_its_flows():
    actual, effort = slowed(1.1, 1.05, 1, 0.5), np.array([[0.2, 0.9, 0, 0.7]])
    carried = Transfer(NETWORK, actual, True)(INTERIOR, effort)
    assert carried / actual.service_time == pytest.approx(effort / NETWORK.service_time)


def test_only_an_overdrawn_server_is_rescaled():
    carried = Transfer(NETWORK, slowed(2, 1, 1, 1), True)(INTERIOR, np.array([[0.3, 0.9, 0, 0.6]]))
    assert carried[0] == pytest.approx([0.5, 0.9, 0, 0.5])


def test_an_empty_buffer_would_go_negative_without_the_projection():
    actual, state = slowed(2, 1, 1, 1), np.array([[1.0, 0, 1, 1]])
    effort = np.array([[0.25, 1, 0, 0.75]])
    assert slope(NETWORK, effort)[0, 1] == pytest.approx(0)
    assert slope(actual, effort)[0, 1] == pytest.approx(-0.75)
    carried = Transfer(NETWORK, actual, False)(state, effort)
    assert slope(actual, carried)[0, 1] == pytest.approx(0, abs=1e-12)
    # With u2 = 2 u1 and u4 = 1 − u1, the squared distance is least at u1 = 5/12.
    assert carried[0] == pytest.approx([5 / 12, 5 / 6, 0, 7 / 12])


@pytest.mark.parametrize("seed", range(40))
def test_the_projection_meets_the_conditions_of_least_squares(seed):
    network, state, _ = random_case(seed, most=40)
    rng = np.random.default_rng(seed)
    state *= rng.random(len(state)) < 0.5
    wanted = rng.random(len(state)) * (rng.random(len(state)) < 0.7)
    wanted /= max(worst_use(network, wanted, False), 1)
    effort = Transfer(network, network, False)(state[None], wanted[None])[0]

    G, H, b = matrices(network, False)
    rows = np.vstack([-np.eye(len(state)), np.vstack([H, G[state == 0]]) / network.service_time])
    slack = np.r_[np.zeros(len(state)), b, network.arrival_rate[state == 0]] - rows @ effort
    assert slack.min() >= -1e-11
    tight = np.vstack([rows[slack < 1e-9], 0 * state])  # nnls needs at least one
    assert nnls(tight.T, wanted - effort, maxiter=10_000)[1] <= 1e-9


def test_another_layout_is_refused():
    with pytest.raises(fluidq.InputError, match="3 classes, where the policy has 4"):
        Transfer(NETWORK, fluidq.load_network("criss-cross"), False)
    moved = NETWORK.to_dict()
    moved["classes"][1]["server"] = "S1"
    with pytest.raises(fluidq.InputError, match=r'class "2" on server "S1", where .* "S2"'):
        Transfer(NETWORK, fluidq.Network.from_dict(moved), False)


@pytest.mark.parametrize("scale", [400, 10**5])
@pytest.mark.parametrize("seed", range(10))
def test_the_projection_is_the_same_on_any_number_of_machines(seed, scale):
    random = np.random.default_rng(seed)
    network = fluidq.reentrant_network(5, seed=seed)
    large = network.replace(machines=scale, arrival_rate=scale * network.arrival_rate)
    states, effort = random.integers(2, size=(50, 15)), random.random((50, 15)) / 3
    carried = Transfer(network, network, False)(states, effort)
    assert Transfer(large, large, False)(states, scale * effort) / scale == pytest.approx(
        carried, abs=1e-9
    )
