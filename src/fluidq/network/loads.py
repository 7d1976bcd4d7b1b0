"""Loads and stability. The static planning LP (Harrison, 2000) splits each class among its servers:

    minimise ρ   such that each class's shares add up to 1, and each server's load is at most ρ

The servers whose rows have a positive price are the bottleneck, and their classes can go nowhere
else. Those are set aside and the rest is solved again, so that every load is as low as the higher
ones allow, and is unique.
"""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.messages import counted, listed, quote

if TYPE_CHECKING:
    from fluidq.network.model import Network

# A round sets aside at least one server of each group. After this many, the lighter loads are left
# as they stand, which bounds the time on a network of thousands of servers.
_MOST_ROUNDS = 50
# A group's prices add up to 1, and one below this is rounding.
_NO_PRICE = 1e-9
# The LP counts an activity in smaller units if it is so many times slower than its class's best.
_WIDEST_RATIO = 1e3
# A load of exactly 1 can round to just below it, and such a network never drains.
_FULL_LOAD = 1 - 1e-12


class StaticPlan:
    """The long-run flows of least load, or of least worst-case load.

    Attributes:
        flow: The jobs that each activity serves in a unit of time.
        bottleneck: The servers that share the highest load, and the classes that have no other.
        overload: Why the network cannot be drained, or None if it can.
    """

    def __init__(self, network: "Network", robust: bool) -> None:
        class_of, server = network.activity_class, network.server
        share, pool = _split(network, robust)
        self.flow = network.throughput[class_of] * share
        self.loads = _per_machine(network, self.flow * network.service_time)
        if robust:
            self.loads += _per_machine(network, _worst_delays(network, self.flow))
        inside, staffed = pool == pool[self.loads.argmax()], network.machines[server] > 0
        confined = np.bincount(class_of, staffed & ~inside[server]) == 0
        confined &= (np.bincount(class_of, inside[server]) > 0) & (network.throughput > 0)
        self.bottleneck = (
            [*compress(network.servers, inside)],
            [*compress(network.classes, confined)],
        )
        unserved = [*compress(network.classes, np.bincount(class_of, staffed) == 0)]
        self.overload = self._explain(unserved, network.is_flexible, robust)

    def _explain(self, unserved: list[str], flexible: bool, robust: bool) -> str | None:
        finite_time = "plan for a finite time with solve --horizon T."
        if unserved:
            return (
                f"no machine serves {listed(unserved)} after the last shift, so the queues need "
                f"not drain. Give a period if the shifts repeat, or {finite_time}"
            )
        if self.loads.max() < _FULL_LOAD:
            return None
        servers, classes = self.bottleneck
        subject, whose = f"server {quote(servers[0])} is", "its"
        if len(servers) > 1:
            subject, whose = f"servers {listed(servers, 12)} are", "their"
        cause = f" by {listed(classes, 12)}, which no other server takes" if flexible else ""
        others = int((self.loads >= _FULL_LOAD).sum()) - len(servers)
        return (
            f"{subject} overloaded{cause}"
            + (f", with {counted(others, 'other')}" if others > 0 else "")
            + f": {whose} {'worst-case load' if robust else 'load'} is {self.loads.max():.6g}, and "
            f"the queues drain only below 1. Add machines, lower the arrival rates, "
            f"or {finite_time}"
        )


def _per_machine(network: "Network", work: Floats) -> Floats:
    """Work for a server with no machines is an infinite load."""
    total = np.bincount(network.server, work, len(network.servers))
    unstaffed = np.where(total > 0, np.inf, 0.0)
    return np.divide(total, network.machines, out=unstaffed, where=network.machines > 0)


def _worst_delays(network: "Network", flow: Floats) -> Floats:
    """Each activity's extra work, when its server's budget goes to the costliest delays."""
    delay = flow * network.service_time_deviation
    order = np.lexsort((-delay, network.server))
    rank, grouped = np.empty(len(order)), network.server[order]
    rank[order] = np.arange(len(order)) - np.searchsorted(grouped, grouped)
    return np.clip(network.uncertainty_budget[network.server] - rank, 0, 1) * delay


def _split(network: "Network", robust: bool) -> tuple[Floats, Ints]:
    """Each activity's share of its class, and each server's pool: those set aside together."""
    class_of, server = network.activity_class, network.server
    share, pool = np.ones(len(class_of)), np.arange(len(network.servers))
    if not network.is_flexible:
        return share, pool
    # A server that has no machines in the long run gets a class only if no other can take it.
    staffed = network.machines[server] > 0
    usable = staffed | (np.bincount(class_of, staffed) == 0)[class_of]
    share = usable / np.bincount(class_of, usable)[class_of]
    unsettled = staffed & (network.throughput[class_of] > 0)
    for round_number in range(1, _MOST_ROUNDS + 1):
        group = server_groups(class_of[unsettled], server[unsettled], len(pool))
        unsettled &= np.bincount(group)[group[server]] > 1
        if not unsettled.any():
            break
        share[unsettled], priced = _least_load(network, np.flatnonzero(unsettled), group, robust)
        pool[priced] = round_number * len(pool) + group[priced]
        # A class stays on the servers that are set aside only if it has no other.
        confined = np.bincount(class_of, unsettled & ~priced[server]) == 0
        share[unsettled & priced[server] & ~confined[class_of]] = 0
        unsettled &= ~priced[server]
        # A flow too small for the LP's tolerance may have gone wholly to the bottleneck.
        share[unsettled & (np.bincount(class_of, share) == 0)[class_of]] = 1
    return share / np.bincount(class_of, share)[class_of], pool


def server_groups(class_of: Ints, server: Ints, servers: int) -> Ints:
    """Number the sets of servers that are linked by classes, given activities in order of class."""
    shared = np.flatnonzero(class_of[1:] == class_of[:-1])
    if not len(shared):
        return np.arange(servers)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(shared)), (server[shared], server[shared + 1])), (servers,) * 2)
    return connected_components(links, directed=False)[1].astype(np.int64)


def _least_load(
    network: "Network", chosen: Ints, group: Ints, robust: bool
) -> tuple[Floats, Bools]:
    """The shares of some activities that minimise each group's ρ, and the servers with a price.

    A worst-case load adds Σ α + Γ β with α + β ≥ each activity's delay (Bertsimas and Sim, 2004).
    """
    from scipy import sparse
    from scipy.optimize import linprog

    class_of, server, m = network.activity_class[chosen], network.server[chosen], len(group)
    flow = network.throughput[class_of] / network.machines[server]
    # A huge time, which may stand for "cannot", must not shrink all the others to nothing.
    work, least_work = flow * network.service_time[chosen], np.full(len(network.classes), np.inf)
    np.minimum.at(least_work, class_of, work)
    share_unit = np.minimum(_WIDEST_RATIO * least_work[class_of] / work, 1)
    flow *= share_unit
    unit = np.zeros(m)
    np.maximum.at(unit, group[server], flow * network.service_time[chosen])
    flow /= unit[group[server]]  # HiGHS's tolerances are absolute

    def incidence(rows: Ints, count: int) -> "sparse.csr_array":
        return sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows))
        )

    serves, diagonal = incidence(server, m), sparse.diags_array
    # The columns are the shares and ρ, and for a robust plan α and β.
    rows = [[serves @ diagonal(flow * network.service_time[chosen]), -incidence(group, m).T]]
    if robust:
        delay = diagonal(flow * network.service_time_deviation[chosen])
        rows[0] += [serves, diagonal(network.uncertainty_budget)]
        rows.append([delay, None, -sparse.eye_array(len(chosen)), -serves.T])
    limits = sparse.block_array(rows, format="csr")
    classes, place = np.unique(class_of, return_inverse=True)
    totals = incidence(place, len(classes)) @ diagonal(share_unit)
    totals.resize(len(classes), limits.shape[1])
    cost = np.zeros(limits.shape[1])
    cost[len(chosen) : len(chosen) + m] = 1
    result = linprog(
        cost, limits, np.zeros(limits.shape[0]), totals, np.ones(len(classes)), method="highs-ds"
    )
    if not result.success:
        raise ArithmeticError(f"the static planning LP failed: {result.message}")
    priced = (-result.ineqlin.marginals[:m] > _NO_PRICE) & np.isin(np.arange(m), server)
    return result.x[: len(chosen)].clip(min=0) * share_unit, priced
