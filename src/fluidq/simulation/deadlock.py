"""Finding the servers that can never move again. A deadlock lasts, so the end of a run shows it."""

from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.network.limits import buffer_sizes, needs_room
from fluidq.network.products import sources_of
from fluidq.simulation.run import Run
from fluidq.simulation.state import BLOCKED, DELAYED, HELD, IN_SERVICE, NONE, OUTSIDE, WAITING
from fluidq.simulation.time_scales import last_change
from fluidq.support.arrays import Bools, Ints, Records
from fluidq.support.messages import listed


class Deadlock(NamedTuple):
    """From this `time` on, no job at these `servers` can move.

    Attributes:
        is_circular: Whether blocking alone is the cause.
    """

    servers: tuple[str, ...]
    time: float
    is_circular: bool

    def __str__(self) -> str:
        cause = "their machines are all blocked by finished jobs that wait for room among them"
        if not self.is_circular:
            cause = (
                "the jobs there wait for others, as for a batch, which a full buffer or a cap "
                "keeps out"
            )
        return f"a deadlock of {listed(self.servers)} at time {self.time:.6g}: {cause}"


def deadlock_in(network: Network, run: Run) -> Deadlock | None:
    """The earliest among some full servers, or else that of a floor which stands still."""
    if run.floor is None or not len(run.floor.gates):
        return None
    snapshot = _Snapshot(network, run)
    return min(snapshot.knots(), key=lambda knot: knot.time, default=None) or snapshot.standstill()


class _Snapshot:
    """Where the jobs of a run are, and what could still move them."""

    def __init__(self, network: Network, run: Run) -> None:
        assert run.floor is not None
        self._network, self._run, self._floor = network, run, run.floor
        jobs, servers = run.jobs, run.sim.servers
        self._outside = jobs[jobs["status"] == OUTSIDE]
        self._jobs = jobs[jobs["status"] != OUTSIDE]
        self._blocked = jobs[jobs["status"] == BLOCKED]
        self._waiting = jobs[jobs["status"] == WAITING]
        self._needs_room = needs_room(network)
        self._is_final = network.period is None and run.now >= last_change(network)
        # The most that will ever be present
        self._machines = servers["present" if self._is_final else "machines"].astype(np.int64)
        machines = self._floor.machines
        blocked = np.bincount(machines["server"], machines["blocked_by"] > 0, len(servers))
        self._unblocked = self._machines - blocked
        largest_batch = np.ones(len(servers))
        sizes = self._floor.classes["batch_size"][network.activity_class]
        np.maximum.at(largest_batch, network.server, sizes)
        room = buffer_sizes(network) + self._unblocked * largest_batch
        self._is_full = self._floor.servers["placed"] >= room

    def knots(self) -> list[Deadlock]:
        """Each set of full servers that wait only for one another."""
        at_work = self._jobs[np.isin(self._jobs["status"], (IN_SERVICE, HELD))]
        is_candidate = self._is_full & (self._machines > 0)
        is_candidate[self._network.server[at_work["activity"]]] = False
        placed = self._waiting[self._needs_room[self._waiting["job_class"]]]
        blocking = self._blocked[self._blocked["machine"] != NONE]
        blocked_server = self._floor.machines["server"][blocking["machine"]]
        jobs_at, waits_for = {}, {}
        for j in np.flatnonzero(is_candidate).tolist():
            in_buffer = placed[placed["place"] == j]
            jobs = np.concatenate([in_buffer, blocking[blocked_server == j]])
            can_start = self._unblocked[j] > 0 and not self._lacks_batch(in_buffer).all()
            if len(jobs) and not can_start and not self._may_give_up(jobs):
                jobs_at[j], waits_for[j] = jobs, set(self._servers_of(jobs).tolist())
        reach = {j: _reachable(j, waits_for) for j in waits_for}
        return [
            self._named(sorted(knot), np.concatenate([jobs_at[k] for k in knot]))
            for knot in set(reach.values())
            if all(reach.get(k) == knot for k in knot)
        ]

    def standstill(self) -> Deadlock | None:
        """No job is on its way, none that waits can start, and no other can get in."""
        network, jobs, run = self._network, self._jobs, self._run.sim.run[0]
        if np.isin(jobs["status"], (IN_SERVICE, HELD, DELAYED)).any() or self._may_give_up(jobs):
            return None
        sources = np.flatnonzero(network.arrival_rate) if self._is_final else sources_of(network)
        if not len(jobs) or not (len(sources) or run["at_gates"]):
            return None
        for i in sources if len(jobs) < run["wip_cap"] else ():
            has_no_room = self._is_full[network.server[network.activity_class == i]].all()
            if not has_no_room and i not in self._outside["job_class"]:
                return None
        ready = self._waiting[~self._lacks_batch(self._waiting)]
        outside = self._outside[self._needs_room[self._outside["job_class"]]]
        needed = self._servers_of(np.concatenate([ready, self._blocked, outside]))
        if (self._run.sim.servers["free"] < self._unblocked)[needed].any():
            return None  # a machine will come back
        if (self._machines[needed] == 0).any():
            return None  # the cause is a server that has closed for good
        return self._named(self._servers_of(jobs).tolist(), jobs)

    def _named(self, servers: list[int], jobs: Records) -> Deadlock:
        return Deadlock(
            servers=tuple(self._network.servers[j] for j in servers),
            time=float(np.fmax(jobs["queued"], jobs["admitted"]).max()),
            is_circular=not self._unblocked[servers].any(),
        )

    def _servers_of(self, jobs: Records) -> Ints:
        network = self._network
        return np.unique(network.server[np.isin(network.activity_class, jobs["job_class"])])

    def _lacks_batch(self, jobs: Records) -> Bools:
        classes = self._floor.classes
        is_short = classes["family_waiting"][classes["family"]] < classes["least_batch"]
        return is_short[jobs["job_class"]]

    def _may_give_up(self, jobs: Records) -> bool:
        has_patience = self._floor.classes["patience"][jobs["job_class"]] > 0
        return bool((has_patience & (jobs["activity"] == NONE)).any())


def _reachable(start: int, links: dict[int, set[int]]) -> frozenset[int]:
    reached, frontier = {start}, [start]
    while frontier:
        new = links.get(frontier.pop(), set()) - reached
        reached |= new
        frontier += new
    return frozenset(reached)
