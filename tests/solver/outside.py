"""Checks of a plan that use dense matrices and SciPy, and none of the solver's code."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def matrices(network, robust):
    """G, H and b of the paper. A robust problem has its α and β after the flows."""
    n, m, routing = len(network.classes), len(network.servers), network.routing
    G = np.eye(n)
    G[routing.target, routing.source] -= routing.share
    G, activities = G[:, network.activity_class], len(network.server)
    serves = np.equal.outer(np.arange(m), network.server) * 1.0
    H, b = serves * network.service_time, network.machines * 1.0
    if not robust:
        return G, H, b
    deviation, budget = np.diag(network.service_time_deviation), np.diag(network.uncertainty_budget)
    H = np.block([[H, serves, budget], [deviation, -np.eye(activities), -serves.T]])
    return np.c_[G, np.zeros((n, activities + m))], H, np.r_[b, np.zeros(activities)]


def worst_use(network, effort, robust, time=0):
    """The largest share of any server that the effort can take."""
    delay = effort * network.service_time_deviation / network.service_time
    shares = []
    for j, machines in enumerate(network.rates_at(time)[1]):
        delays = np.sort(delay[network.server == j])[::-1]
        spent = np.clip(robust * network.uncertainty_budget[j] - np.arange(len(delays)), 0, 1)
        shares.append((effort[network.server == j].sum() + spent @ delays) / (machines or 1e-12))
    return max(shares)


def assert_feasible(plan, state):
    network, lengths = plan.network, np.diff(plan.times)
    G = matrices(network, False)[0]
    middles = plan.times[:-1] + lengths / 2
    slopes = (
        np.array([network.rates_at(t)[0] for t in middles])
        - plan.effort / network.service_time @ G.T
    )
    states = np.cumsum(np.vstack([state, slopes * lengths[:, None]]), axis=0)
    slack = 1e-8 * np.abs(states).max()
    assert plan.times[0] == 0 and (lengths >= 0).all() and (plan.effort >= 0).all()
    assert states.min() >= -slack
    assert np.abs(states - plan.states).max() <= slack
    for effort, time, length in zip(plan.effort, middles, lengths, strict=True):
        assert length < 1e-12 * time or worst_use(network, effort, plan.robust, time) <= 1 + 1e-9
    assert np.isclose(
        np.trapezoid(plan.states @ network.holding_cost, plan.times), plan.cost, 1e-12, 0
    )
    if plan.horizon is None:
        assert not plan.states[-1].any()
    else:
        assert plan.times[-1] == plan.horizon


def dual_bound(plan):
    """The bound that the plan's costate proves, with an LP for each breakpoint."""
    network = plan.network
    G, H, b = matrices(network, plan.robust)
    allowed = np.outer(np.diff(plan.times), network.holding_cost)
    assert not plan.costate[-1].any()
    assert (-np.diff(plan.costate, axis=0) <= allowed + 1e-9 * allowed.sum(axis=0).max()).all()

    def least_drift(y):
        scale = np.abs(y @ G).max() or 1.0
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        return y @ network.arrival_rate + scale * linprog(-y @ G / scale, H, b, options=tight).fun

    drifts = [least_drift(y) for y in plan.costate]
    return plan.costate[0] @ plan.states[0] + np.trapezoid(drifts, plan.times)


def grid_cost(network, state, times, robust):
    """The least cost among plans whose effort changes only at these times."""
    G, H, b = matrices(network, robust)
    n, lengths = len(state), np.diff(times)
    steps = sparse.eye(len(lengths))
    change = sparse.eye(n * len(lengths)) - sparse.eye(n * len(lengths), k=-n)
    supply = np.kron(lengths, network.arrival_rate)
    supply[:n] += state
    around = [(before + after) / 2 for before, after in pairwise([*lengths, 0])]
    found = linprog(
        np.r_[np.zeros(G.shape[1] * len(lengths)), np.kron(around, network.holding_cost)],
        sparse.hstack(
            [sparse.kron(steps, H), sparse.csr_array((len(b) * len(lengths), len(supply)))]
        ),
        np.kron(lengths, b),
        sparse.hstack([sparse.kron(steps, G), change]),
        supply,
    )
    return found.fun + lengths[0] / 2 * network.holding_cost @ state
