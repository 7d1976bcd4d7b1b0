"""Bringing the machines into line with the dispatch rule.

Servers that are linked by shared classes decide together, as a group that its first server leads.
"""

import numpy as np

from fluidq.dispatch.table import NOWHERE, is_open, match, priority_list
from fluidq.simulation.machines import interrupt, latest_started, start_first
from fluidq.simulation.selection import select_jobs
from fluidq.simulation.state import IDLE, NONE, FloorState, Number, SimulationState
from fluidq.support.arrays import Indices, Record
from fluidq.support.compiled import inlined, routine

_EVERY_CLASS = np.uint64(2**64 - 1)


@inlined
@routine
def mark(sim: SimulationState, server: Record) -> None:
    """Have a server's group decide again."""
    if sim.servers[server.leader].depends_on:
        sim.servers[server.leader].depends_on = 0
        sim.pending[sim.run[0].pending] = server.leader
        sim.run[0].pending += 1


@inlined
@routine
def decide(sim: SimulationState, floor: FloorState | None, j: int) -> None:
    """Decide for the group that server j leads."""
    run, server = sim.run[0], sim.servers[j]
    server.depends_on = _EVERY_CLASS
    group = sim.members[server.first_member : server.stop_member]
    if floor is not None and server.selects:
        select_jobs(sim, floor, group, server.preempts)
    elif sim.table.first_come:
        _serve_in_order_of_arrival(sim, floor, group)
    elif not server.single:
        while not _assign_several(sim, floor, server, group):
            pass
    elif server.preempts or server.free > 0:
        ranked = sim.table.lists[priority_list(sim.table, sim.matching, j, sim.jobs, run.scored)]
        server.depends_on = ranked.depends_on
        _assign_one(sim, floor, server, ranked)


@inlined
@routine
def _serve_in_order_of_arrival(
    sim: SimulationState, floor: FloorState | None, group: Indices
) -> None:
    """Start the earliest job that a free machine can take, for as long as there is one."""
    while True:
        i, earliest = np.uint32(0), np.inf
        for j in group:
            if sim.servers[j].free > 0:
                for k in range(sim.table.lists[j].first, sim.table.lists[j].stop):
                    job_class = sim.table.entries[k].job_class
                    turn = sim.records[np.uint32(sim.records[job_class].link)].turn
                    i = job_class if turn < earliest else i
                    earliest = min(earliest, turn)
        if earliest == np.inf:
            return
        a = _choose_server(sim, i)
        start_first(sim, floor, sim.servers[sim.activities[a].server], a)


@inlined
@routine
def _choose_server(sim: SimulationState, i: Number) -> np.uint32:
    """A class's first choice that has a free machine, or the one that has been idle longest."""
    a = chosen = np.int64(sim.classes[i].first_choice)
    idle_since = np.inf
    while a != NOWHERE:
        server = sim.servers[sim.activities[a].server]
        if server.free > 0:
            if not sim.table.longest_idle:
                return np.uint32(a)
            if sim.clocks[server.first_idle].began < idle_since:
                chosen, idle_since = a, sim.clocks[server.first_idle].began
        a = sim.table.choices[a].next
    return np.uint32(chosen)


@inlined
@routine
def _assign_one(
    sim: SimulationState, floor: FloorState | None, server: Record, ranked: Record
) -> None:
    """`_assign_several` for one lone machine, where the first open entry settles everything."""
    chosen, k, stock = np.int64(NONE), np.uint64(ranked.stop), sim.run[0].stock
    while k > ranked.first:  # backwards and to the end, which leaves no branch to mispredict
        k -= np.uint64(1)
        entry = sim.matching.entries[k]
        chosen += (np.int64(entry.activity) - chosen) * is_open(entry, sim.jobs, stock)
    current = sim.clocks[server.first_machine].subject
    if chosen != current:
        if current != NONE:
            interrupt(sim, floor, server.first_machine)
        if chosen != NONE:
            start_first(sim, floor, server, np.uint32(chosen))


@inlined
@routine
def _assign_several(
    sim: SimulationState, floor: FloorState | None, leader: Record, group: Indices
) -> bool:
    """Match jobs to machines. Return False if an interrupted machine went down instead."""
    run, work, lists, entries = sim.run[0], sim.matching, sim.table.lists, sim.table.entries
    free = 0
    for j in group:
        server = sim.servers[j]
        work.free[j] = server.present - server.down if _reassigns(server) else server.free
        free += work.free[j]
    if free == 0:
        return True
    _count_unassigned(sim, floor, group)
    match(sim.table, work, group, sim.jobs, run.scored, run.stock)
    leader.depends_on = 0
    for j in group:
        leader.depends_on |= lists[work.chosen[j]].depends_on
    for j in group:
        if not _reassigns(sim.servers[j]):
            continue
        for k in range(lists[j].first, lists[j].stop):
            a = entries[k].activity
            while sim.activities[a].working > work.taken[a]:
                machine = latest_started(sim, sim.servers[j], np.int64(a))
                interrupt(sim, floor, machine)
                if sim.clocks[machine].subject != IDLE:  # its maintenance was waiting
                    return False
            work.taken[a] -= sim.activities[a].working
    for j in group:
        for k in range(lists[j].first, lists[j].stop):
            for _ in range(work.taken[entries[k].activity]):
                start_first(sim, floor, sim.servers[j], entries[k].activity)
    return True


@inlined
@routine
def _count_unassigned(sim: SimulationState, floor: FloorState | None, group: Indices) -> None:
    """Tell the matching of the jobs that wait, and of those whose machines may be reassigned."""
    work, lists, entries = sim.matching, sim.table.lists, sim.table.entries
    for j in group:
        for k in range(lists[j].first, lists[j].stop):
            i = entries[k].job_class
            if floor is None:
                work.waiting[i] = sim.jobs[i]
            else:  # which leaves out the held jobs too
                work.waiting[i] = floor.classes[i].waiting
    for j in group:
        reassigns = _reassigns(sim.servers[j])
        if floor is None and not reassigns:
            for k in range(lists[j].first, lists[j].stop):
                work.waiting[entries[k].job_class] -= sim.activities[entries[k].activity].working
        elif floor is not None and reassigns:
            for k in range(lists[j].first, lists[j].stop):
                work.waiting[entries[k].job_class] += sim.activities[entries[k].activity].working


@inlined
@routine
def _reassigns(server: Record) -> bool:
    """A server that is working overtime only finishes its jobs."""
    return server.preempts and server.present <= server.on_shift
