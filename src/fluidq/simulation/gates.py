"""Finite buffers and release control: the jobs that may not yet join their class's queue.

Such a job waits at a *gate*, a queue that no rule sees. It already counts in its class, and its
wait and its patience have begun. A class has one gate for the jobs on the floor, which block their
machines meanwhile, and one, its *entrance*, for arrivals that await release. Jobs pass once all
the events of an instant are over, and the arrivals of that instant that then have no room are lost.
"""

import numpy as np

from fluidq.simulation.decisions import mark
from fluidq.simulation.jobs import (
    begin_wait,
    bring_up_to_date,
    goes_before,
    link_by_priority,
    lose,
    stop_patience,
    take_place,
    unlink,
)
from fluidq.simulation.machines import unblock
from fluidq.simulation.selection import activity_on
from fluidq.simulation.state import (
    ADMITTED,
    BLOCKED,
    IN_SERVICE,
    NEW,
    NONE,
    OUTSIDE,
    FloorState,
    Number,
    SimulationState,
)
from fluidq.support.arrays import Record
from fluidq.support.compiled import inlined, routine

# A workload counts as at its cap from this share on, which allows for rounding.
_FULL_WORKLOAD = 1 - 1e-9


@routine
def stop_at_entrance(sim: SimulationState, floor: FloorState, job: Number) -> None:
    """Take in an arrival from outside. One that may be lost first waits to be told."""
    record, job_class = sim.records[job], floor.classes[sim.records[job].job_class]
    record.status, record.machine = OUTSIDE, NONE
    job_class.outside += 1
    sim.run[0].outside += 1
    _stop(sim, floor, job, job_class.entrance if job_class.gate == NONE else sim.run[0].arrivals)


@routine
def stops_at_gate(sim: SimulationState, floor: FloorState, job: Number) -> bool:
    """Stop a job on the floor that needs room. An initial job, or one that stays, always has it."""
    record, machine = sim.records[job], sim.run[0].vacating
    job_class = floor.classes[record.job_class]
    if record.status == NEW:
        j = _server_with_room(sim, floor, record.job_class)
        first_choice = sim.activities[sim.classes[record.job_class].first_choice]
        take_place(floor, record, np.int64(first_choice.server) if j == NONE else j)
        return False
    if record.status != IN_SERVICE or machine == NONE:
        record.machine = NONE
    elif activity_on(sim, record.job_class, floor.machines[machine].server) != NONE:
        take_place(floor, record, floor.machines[machine].server)
        return False
    else:
        floor.machines[machine].blocked_by += 1
    record.status = BLOCKED
    job_class.blocked += 1
    _stop(sim, floor, job, job_class.gate)
    return True


@routine
def open_gate(sim: SimulationState, floor: FloorState) -> bool:
    """Let one job through a gate, or else settle one arrival. Return whether anything changed.

    Jobs on the floor go first, then those of a higher priority, and then the earliest.
    """
    best, place = np.int64(NONE), np.int64(NONE)
    for k in range(len(floor.gates)):
        gate = floor.gates[k]
        job, i = np.int64(sim.records[gate.queue].link), gate.job_class
        if job == gate.queue:
            continue
        if best != NONE:
            if sim.records[job].status != sim.records[best].status:
                break  # the entrances come last
            if not goes_before(sim.records[job], sim.records[best]):
                continue
        j = np.int64(NONE)
        if floor.classes[i].gate != NONE:
            j = _server_with_room(sim, floor, i)
            if j == NONE:
                continue
        if sim.records[job].status == BLOCKED or _may_release(sim, floor, i):
            best, place = job, j
    if best == NONE:
        return _settle_arrival(sim, floor)
    record = sim.records[best]
    leave_gate(sim, floor, best)
    if place != NONE:
        take_place(floor, record, place)
    record.status, sim.run[0].moving = ADMITTED, best
    return True


@routine
def leave_gate(sim: SimulationState, floor: FloorState, job: Number) -> None:
    """The job is then counted in no class, and any machine that it blocked is about to be left."""
    run, record = sim.run[0], sim.records[job]
    unlink(sim, record)
    bring_up_to_date(sim, record.job_class)
    sim.classes[record.job_class].delayed -= 1
    run.at_gates -= 1
    if record.status == BLOCKED:
        floor.classes[record.job_class].blocked -= 1
        run.vacating = record.machine
    else:
        floor.classes[record.job_class].outside -= 1
        run.outside -= 1
        run.outside_time += run.now - max(record.entered, run.measured_from)


@routine
def vacate(sim: SimulationState, floor: FloorState) -> None:
    """Free the machine that some jobs have just left, unless others still block it."""
    machine, sim.run[0].vacating = np.uint32(sim.run[0].vacating), NONE
    state = floor.machines[machine]
    state.blocked_by -= 1
    if state.blocked_by == 0:
        unblock(sim, floor, machine)
        mark(sim, sim.servers[state.server])


@inlined
@routine
def _stop(sim: SimulationState, floor: FloorState, job: Number, queue: Number) -> None:
    run, record = sim.run[0], sim.records[job]
    bring_up_to_date(sim, record.job_class)
    sim.classes[record.job_class].delayed += 1
    run.at_gates += 1
    run.turns += 1
    record.turn = run.turns
    begin_wait(sim, floor, job)
    record.admitted = np.nan
    link_by_priority(sim, job, queue)


@inlined
@routine
def _settle_arrival(sim: SimulationState, floor: FloorState) -> bool:
    """Pass on an arrival that has room. If none has, and all servers have decided, one is lost."""
    run = sim.run[0]
    first = job = np.int64(sim.records[run.arrivals].link)
    while job != run.arrivals:
        record = sim.records[job]
        if _server_with_room(sim, floor, record.job_class) != NONE:
            unlink(sim, record)
            link_by_priority(sim, job, floor.classes[record.job_class].entrance)
            return True
        job = np.int64(record.link)
    if first == run.arrivals or run.pending > 0:
        return False
    leave_gate(sim, floor, first)
    stop_patience(sim, floor, first)
    lose(sim, first)
    return True


@inlined
@routine
def _server_with_room(sim: SimulationState, floor: FloorState, i: Number) -> Number:
    """The first of a class's servers with room in its buffer or on an idle machine, or NONE."""
    a = np.int64(sim.classes[i].first_choice)
    while a != NONE:
        j = np.int64(sim.activities[a].server)
        room = floor.servers[j].buffer_size - floor.servers[j].placed
        if _idle_machines_count(sim, sim.servers[j]):
            room += np.int64(sim.servers[j].free) * floor.classes[i].batch_size
        if room > 0:
            return j
        a = sim.table.choices[a].next
    return np.int64(NONE)


@inlined
@routine
def _idle_machines_count(sim: SimulationState, server: Record) -> bool:
    """A flexible server decides first, since it may take a job that waits at another."""
    return sim.run[0].pending == 0 or server.stop_member - server.first_member == 1


@inlined
@routine
def _may_release(sim: SimulationState, floor: FloorState, i: Number) -> bool:
    """Whether the floor is below its cap, and so is each workload that class i adds to."""
    run = sim.run[0]
    if run.jobs - run.outside >= run.wip_cap:
        return False
    for row in range(len(floor.workloads)):
        if floor.workloads[row, i].before == 0:
            continue
        workload = 0.0
        for k in range(len(sim.jobs)):
            work, job_class = floor.workloads[row, k], floor.classes[k]
            served = sim.classes[k].delayed - job_class.blocked - job_class.outside
            workload += (sim.jobs[k] + job_class.blocked) * work.before + served * work.after
        if workload >= _FULL_WORKLOAD:
            return False
    return True
