"""Putting jobs on machines and taking them off.

Work can stop early in two ways. An *interrupted* job goes back to its queue, and any machine may
resume it. A *held* job stays on its machine, which resumes it when it is back.
"""

import numpy as np

from fluidq.simulation.calendar import due, set_clock, start_clock
from fluidq.simulation.jobs import begin_service, leave_queue, rejoin_queue, write_to_log
from fluidq.simulation.state import (
    BLOCKING,
    DOWN,
    HELD,
    IDLE,
    IN_SERVICE,
    NONE,
    OFF_SHIFT,
    PAUSE,
    FloorState,
    Number,
    SimulationState,
)
from fluidq.simulation.variates import SERVICE, duration, lot_duration
from fluidq.support.arrays import Record
from fluidq.support.compiled import inlined, routine


@inlined
@routine
def start_first(sim: SimulationState, floor: FloorState | None, server: Record, a: Number) -> None:
    """Give the longest idle machine the job at the head of an activity's queue."""
    job = np.uint32(sim.records[sim.activities[a].job_class].link)
    record, machine = sim.records[job], take_first(sim, server)
    work = new_work(sim, a) if record.activity == NONE else work_left(sim, record, a)
    leave_queue(sim, floor, job)
    begin_service(sim, record, a, machine)
    sim.clocks[machine].job = job
    begin_work(sim, floor, machine, a, work)


@inlined
@routine
def new_work(sim: SimulationState, a: Number) -> float:
    """Draw the time of a service."""
    activity = sim.activities[a]
    return duration(sim.streams[activity.job_class, SERVICE], activity.service_time, sim.samples)


@inlined
@routine
def lot_size(floor: FloorState, record: Record) -> int:
    """How many jobs move together in a record."""
    if len(floor.operations) == 0:
        return 1
    return floor.operations[record.operation].lot_size


@inlined
@routine
def new_lot_work(sim: SimulationState, floor: FloorState, record: Record, a: Number) -> float:
    """Draw the time of a service for all the jobs of a record."""
    activity = sim.activities[a]
    stream, jobs = sim.streams[activity.job_class, SERVICE], lot_size(floor, record)
    if len(floor.operations) > 0 and floor.operations[record.operation].has_begun:
        return jobs * activity.service_time
    return lot_duration(stream, activity.service_time, sim.samples, jobs)


@inlined
@routine
def work_left(sim: SimulationState, record: Record, a: Number) -> float:
    """The time that an interrupted job still needs, at the speed of this activity."""
    earlier = sim.activities[np.uint32(record.activity)]
    return record.remaining * (sim.activities[a].service_time / earlier.service_time)


@inlined
@routine
def begin_work(
    sim: SimulationState, floor: FloorState | None, machine: Number, a: Number, work: float
) -> None:
    """Set a machine going on the jobs that it has been given, after any setup."""
    now, clock, activity = sim.run[0].now, sim.clocks[machine], sim.activities[a]
    if floor is not None:
        _stop_overlap(floor.machines[machine], now)
        work += _begin_setup(floor, machine, a, now)
    activity.working += 1
    count_in_use(sim, sim.servers[activity.server], 1)
    clock.subject, clock.began = a, now
    start_clock(sim.calendar, machine, now + work)


@inlined
@routine
def release(sim: SimulationState, floor: FloorState | None, machine: Number) -> None:
    """Take a machine off its work."""
    make_available(sim, floor, _stop_work(sim, machine), machine)


@inlined
@routine
def block(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    """Keep a machine in use after its work, until its jobs have found room."""
    run, clock = sim.run[0], sim.clocks[machine]
    activity = sim.activities[np.uint32(clock.subject)]
    activity.working -= 1
    sim.servers[activity.server].down += 1
    clock.subject, clock.began = BLOCKING, run.now
    floor.machines[machine].blocked_by, run.vacating = 1, machine
    set_clock(sim.calendar, machine, np.inf)


@inlined
@routine
def unblock(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    run, state = sim.run[0], floor.machines[machine]
    server = sim.servers[state.server]
    state.blocked_time += run.now - max(sim.clocks[machine].began, run.measured_from)
    server.down -= 1
    count_in_use(sim, server, -1)
    make_available(sim, floor, server, machine)


@inlined
@routine
def interrupt(sim: SimulationState, floor: FloorState | None, machine: Number) -> None:
    """Put a machine's jobs back in their queue, to be resumed where they stopped."""
    requeue(sim, floor, machine, _break_off(sim, floor, machine))
    release(sim, floor, machine)


@routine
def hold(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    """Stop a machine that is now down or off shift, and leave its jobs on it."""
    state = floor.machines[machine]
    state.held_activity = sim.clocks[machine].subject
    state.work_left = _break_off(sim, floor, machine)
    release(sim, floor, machine)


@inlined
@routine
def requeue(sim: SimulationState, floor: FloorState | None, machine: Number, work: float) -> None:
    """Send back the jobs of a machine that has stopped with so much work to do."""
    job = np.int64(sim.clocks[machine].job)
    while job != NONE:
        record = sim.records[job]
        following, record.remaining = np.int64(record.link), work
        rejoin_queue(sim, floor, job)
        job = following


@inlined
@routine
def make_available(
    sim: SimulationState, floor: FloorState | None, server: Record, machine: Number
) -> None:
    """A machine that is not at work leaves if its shift is over. Else it is down, or idle.

    One that holds jobs is down until it can resume them, which may be at once.
    """
    clock, now, back_at, may_leave = sim.clocks[machine], sim.run[0].now, np.inf, True
    if floor is not None:
        state = floor.machines[machine]
        if state.held_activity != NONE:
            back_at, may_leave = max(state.down_until, now), server.shift_end == PAUSE
        else:
            if state.owed > 0:
                add_downtime(state, now, state.owed)
                state.owed = 0
            if state.down_until > now:
                back_at = state.down_until
                _stop_overlap(state, now)
    if server.present > server.on_shift and may_leave:
        clock.subject, clock.link, server.off_shift = OFF_SHIFT, server.off_shift, machine
        server.present -= 1
        back_at = np.inf
    elif back_at < np.inf:
        clock.subject = DOWN
        server.down += 1
    else:
        if server.free == 0:
            server.first_idle = machine
        else:
            sim.clocks[server.last_idle].link = machine
        server.last_idle, clock.subject, clock.began = machine, IDLE, now
        server.free += 1
    set_clock(sim.calendar, machine, back_at)


@routine
def come_back(sim: SimulationState, floor: FloorState, machine: Number) -> None:
    """End a machine's time down. It resumes the jobs that it holds."""
    state = floor.machines[machine]
    server = sim.servers[state.server]
    server.down -= 1
    if state.held_activity == NONE:
        make_available(sim, floor, server, machine)
        return
    job = np.int64(sim.clocks[machine].job)
    while job != NONE:
        record = sim.records[job]
        record.status, record.resumed = IN_SERVICE, sim.run[0].now
        job = np.int64(record.link)
    a, state.held_activity = state.held_activity, NONE
    set_clock(sim.calendar, machine, np.inf)
    begin_work(sim, floor, machine, a, state.work_left)


@inlined
@routine
def add_downtime(state: Record, now: float, length: float) -> None:
    """Outages that overlap follow one another."""
    state.down_until = max(state.down_until, now) + length
    state.downtime += length


@inlined
@routine
def count_in_use(sim: SimulationState, server: Record, change: int) -> None:
    """Book the time since the number of machines in use last changed, and change it."""
    elapsed = sim.run[0].now - server.in_use_since
    sim.occupancy[server.first_occupancy + min(server.in_use, server.most_in_use)] += elapsed
    if server.in_use > server.on_shift:
        server.overtime += (server.in_use - server.on_shift) * elapsed
    server.in_use_since = sim.run[0].now
    server.in_use += change


@inlined
@routine
def setup_time(floor: FloorState, machine: Number, a: Number) -> float:
    """How long a machine must be set up before it can work on an activity."""
    state, activity = floor.machines[machine], floor.activities[a]
    server = floor.servers[state.server]
    if activity.setup == NONE:
        return 0.0
    if activity.setup == state.setup:
        return state.setup_left
    if server.table != NONE:
        time = floor.setup_times[server.table + (state.setup + 1) * server.setups + activity.setup]
        if time >= 0:
            return time
    return activity.setup_time


@inlined
@routine
def latest_started(sim: SimulationState, server: Record, a: Number) -> Number:
    """The machine that began last on an activity or, if that is NONE, on any."""
    latest, began = np.int64(NONE), -np.inf
    lowest, highest = (0, len(sim.activities)) if a == NONE else (a, a)
    for machine in range(server.first_machine, server.first_machine + server.machines):
        clock = sim.clocks[machine]
        if lowest <= clock.subject <= highest and clock.began > began:
            latest, began = np.int64(machine), clock.began
    return latest


@inlined
@routine
def take(sim: SimulationState, server: Record, machine: Number) -> None:
    """Take a machine out of the queue of idle ones."""
    before = server.first_idle
    if before == machine:
        take_first(sim, server)
        return
    while sim.clocks[before].link != machine:
        before = sim.clocks[before].link
    sim.clocks[before].link = sim.clocks[machine].link
    if server.last_idle == machine:
        server.last_idle = before
    server.free -= 1


@inlined
@routine
def take_first(sim: SimulationState, server: Record) -> Number:
    """Take the machine that has been idle longest out of the queue of idle ones."""
    machine = server.first_idle
    server.first_idle = sim.clocks[machine].link
    server.free -= 1
    return machine


@inlined
@routine
def _stop_work(sim: SimulationState, machine: Number) -> Record:
    """Count a machine out of use, and return its server."""
    activity = sim.activities[np.uint32(sim.clocks[machine].subject)]
    activity.working -= 1
    count_in_use(sim, sim.servers[activity.server], -1)
    return sim.servers[activity.server]


@inlined
@routine
def _break_off(sim: SimulationState, floor: FloorState | None, machine: Number) -> float:
    """Note that a machine stops early, and return the work that its jobs still need."""
    run, job = sim.run[0], np.int64(sim.clocks[machine].job)
    while job != NONE:
        record = sim.records[job]
        record.status = HELD
        if run.logs_interruptions:
            write_to_log(sim, record)
        job = np.int64(record.link)
    work = due(sim.calendar, machine) - run.now
    if floor is not None:
        state = floor.machines[machine]
        if state.setup_until > run.now:
            state.setup_left = state.setup_until - run.now
            state.setup_time -= state.setup_left
            state.setup_until = run.now
            work -= state.setup_left
    return max(work, 0.0)


@inlined
@routine
def _begin_setup(floor: FloorState, machine: Number, a: Number, now: float) -> float:
    """Change a machine to an activity's setup, and return the time that it takes."""
    state, setup = floor.machines[machine], floor.activities[a].setup
    if setup == NONE:
        return 0.0
    time = setup_time(floor, machine, a)
    if setup != state.setup:
        state.setup, state.run_left = setup, floor.servers[state.server].minimum_run
    state.setup_left, state.setup_until = 0.0, now + time
    state.setup_time += time
    return time


@inlined
@routine
def _stop_overlap(state: Record, now: float) -> None:
    """The rest of an overlap counts as work or as downtime, and not twice."""
    state.overlap_time -= max(state.overlap_until - now, 0.0)
    state.overlap_until = 0.0
