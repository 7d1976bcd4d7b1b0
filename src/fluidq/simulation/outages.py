"""Failures and maintenance.

A failure stops the job in service. With preemption that job goes back to its queue, and otherwise
it stays on the machine. Maintenance waits until the machine has no job. A planned outage is like a
failure, but a machine starts no job that would run into it.
"""

import math

import numpy as np

from fluidq.simulation.calendar import due, set_clock
from fluidq.simulation.machines import add_downtime, hold, interrupt, lot_size, make_available, take
from fluidq.simulation.state import (
    BLOCKING,
    BY_CALENDAR,
    BY_JOBS,
    DOWN,
    FAILURE,
    IDLE,
    NONE,
    PLANNED,
    SAME_INSTANT,
    FloorState,
    Number,
    SimulationState,
)
from fluidq.simulation.variates import duration, total_duration
from fluidq.support.compiled import inlined, routine

# An outage's streams
GAP, LENGTH = range(2)


@routine
def begin_outages(sim: SimulationState, floor: FloorState) -> None:
    """Draw each machine's first time to failure, and set its clock for outages."""
    if len(floor.outages) == 0:
        return
    for k in range(len(floor.outages)):
        outage = floor.outages[k]
        if outage.kind == FAILURE:
            outage.due += duration(floor.streams[k, GAP], outage.gap, sim.samples)
    for machine in range(len(floor.machines)):
        _schedule(sim, floor, machine)


@routine
def begin_outage(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    """Start the failure or the maintenance that is due on a machine now."""
    state, subject, now = floor.machines[machine], sim.clocks[machine].subject, sim.run[0].now
    k, server = _next_outage(floor, machine), sim.servers[state.server]
    outage = floor.outages[k]
    length = duration(floor.streams[k, LENGTH], outage.length, sim.samples)
    outage.due += duration(floor.streams[k, GAP], outage.gap, sim.samples)
    if outage.kind == FAILURE:
        outage.due += length
    _schedule(sim, floor, machine)

    has_job = subject >= 0 or subject == BLOCKING or state.held_activity != NONE
    is_finishing = subject >= 0 and due(sim.calendar, machine) <= now * SAME_INSTANT
    if is_finishing or (has_job and outage.kind == BY_CALENDAR):
        state.owed += length
        return
    add_downtime(state, now, length)
    if subject == IDLE:
        take(sim, server, machine)
        make_available(sim, floor, server, machine)
    elif subject == DOWN:
        set_clock(sim.calendar, machine, state.down_until)
    elif subject >= 0 and server.requeues_on_failure:
        interrupt(sim, floor, machine)
    elif subject >= 0:
        hold(sim, floor, machine)


@inlined
@routine
def wear(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    """Count the jobs that a machine has just finished towards its maintenance."""
    state = floor.machines[machine]
    for k in range(state.first_outage, state.stop_outage):
        outage, job = floor.outages[k], np.int64(sim.clocks[machine].job)
        if outage.kind != BY_JOBS:
            continue
        while job != NONE:
            outage.due -= lot_size(floor, sim.records[job])
            job = np.int64(sim.records[job].link)
        if outage.due <= 0:
            times = np.floor(-outage.due / outage.gap) + 1
            outage.due = outage.gap - np.fmod(-outage.due, outage.gap)
            state.owed += total_duration(floor.streams[k, LENGTH], outage.length, times)


@inlined
@routine
def _schedule(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    k = _next_outage(floor, machine)
    time = math.inf if k == NONE else floor.outages[k].due
    set_clock(sim.calendar, len(sim.clocks) + 1 + machine, time)
    state = floor.machines[machine]
    state.next_stop = math.inf
    for k in range(state.first_outage, state.stop_outage):
        if floor.outages[k].kind == PLANNED:
            state.next_stop = min(state.next_stop, floor.outages[k].due)


@inlined
@routine
def _next_outage(floor: FloorState, machine: Number) -> Number:
    first, time = np.int64(NONE), math.inf
    for k in range(floor.machines[machine].first_outage, floor.machines[machine].stop_outage):
        if floor.outages[k].kind != BY_JOBS and floor.outages[k].due < time:
            first, time = np.int64(k), floor.outages[k].due
    return first
