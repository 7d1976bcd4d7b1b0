"""The event loop: jobs arrive, finish and move on, and the servers concerned decide again."""

import numpy as np

from fluidq.dispatch.table import safety_stock
from fluidq.simulation.calendar import NEXT, due, set_clock, start_clock
from fluidq.simulation.decisions import decide, mark
from fluidq.simulation.gates import leave_gate, open_gate, stop_at_entrance, stops_at_gate, vacate
from fluidq.simulation.jobs import (
    begin_service,
    begin_wait,
    bring_up_to_date,
    end_visit,
    join_queue,
    leave,
    leave_queue,
    new_job,
    stop_patience,
)
from fluidq.simulation.machines import block, come_back, count_in_use, new_lot_work, release
from fluidq.simulation.outages import begin_outage, begin_outages, wear
from fluidq.simulation.shifts import change_shift, end_shifts
from fluidq.simulation.state import (
    ADMITTED,
    BLOCKED,
    DELAYED,
    DOWN,
    IN_SERVICE,
    NEW,
    NONE,
    OUTSIDE,
    SAME_INSTANT,
    WAITING,
    FloorState,
    Number,
    SimulationState,
)
from fluidq.simulation.variates import ARRIVAL, DELAY, ROUTING, duration, uniform
from fluidq.support.arrays import Floats, Record
from fluidq.support.compiled import inlined, kernel, routine


@kernel
def advance(
    sim: SimulationState, floor: FloorState | None, stops: Floats, seen: Floats, events: int
) -> int:
    """Run through the times in `stops`, and write the jobs at each into a row of `seen`.

    Returns how many it reached before `events` more events had passed, or it had no more room for
    jobs or in the log. All the events of one instant happen before any server decides.
    """
    run, upcoming = sim.run[0], sim.calendar[NEXT]
    if not run.started:
        _begin(sim, floor)
    last_event, reached = run.events + events, 0
    while True:
        while run.moving != NONE:
            job = np.uint32(run.moving)
            run.moving = sim.records[job].link
            _move(sim, floor, job)
        if floor is not None and run.vacating != NONE:
            vacate(sim, floor)
        is_full = run.jobs >= run.room or run.logged >= run.most_logged
        if reached == len(stops) or run.events >= last_event or is_full:
            return reached
        on_floor = run.jobs
        if floor is not None and run.at_gates > 0:
            if upcoming.time > run.now * SAME_INSTANT and open_gate(sim, floor):
                continue
            on_floor -= run.outside
        scored = on_floor <= sim.table.limit
        stock = 1.0 if scored else safety_stock(sim.table, on_floor)
        if run.scored != scored or run.stock != stock:
            run.scored, run.stock = scored, stock
            _mark_all(sim)
        if run.pending > 0 and upcoming.time > run.now * SAME_INSTANT:
            if run.shift_changed:
                end_shifts(sim, floor)
            while run.pending > 0:
                run.pending -= 1
                decide(sim, floor, sim.pending[run.pending])
            if floor is not None and run.at_gates > 0:
                continue
        if upcoming.time <= stops[reached]:
            _handle(sim, floor, np.uint32(upcoming.clock), upcoming.time)
        else:
            run.now = stops[reached]
            for i in range(len(sim.jobs)):
                seen[reached, i] = sim.jobs[i] + sim.classes[i].delayed
            reached += 1


@inlined
@routine
def _begin(sim: SimulationState, floor: FloorState | None) -> None:
    """Set the first clocks."""
    run = sim.run[0]
    run.started = True
    for clock in range(np.int64(run.machines), len(sim.clocks)):
        if sim.classes[sim.clocks[clock].subject].by_appointment:
            _arrive_after(sim, np.uint32(clock), 0.0)
        else:
            _schedule_arrival(sim, np.uint32(clock))
    _schedule_change(sim)
    if floor is not None:
        begin_outages(sim, floor)
    _mark_all(sim)


@inlined
@routine
def _mark_all(sim: SimulationState) -> None:
    for k, j in enumerate(sim.leaders):
        sim.pending[k] = j
        sim.servers[j].depends_on = 0
    sim.run[0].pending = len(sim.leaders)


@inlined
@routine
def _handle(sim: SimulationState, floor: FloorState | None, clock: Number, time: float) -> None:
    """Act on the clock that is due. The jobs that it moves are chained from `run.moving`."""
    run = sim.run[0]
    run.now = time
    run.events += 1
    if clock < run.machines:
        if floor is not None and sim.clocks[clock].subject == DOWN:
            come_back(sim, floor, clock)
            mark(sim, sim.servers[floor.machines[clock].server])
            return
        if floor is not None:
            wear(sim, floor, clock)
            overlap = floor.classes[sim.activities[sim.clocks[clock].subject].job_class].overlap
            floor.machines[clock].overlap_until = time + overlap
            floor.machines[clock].overlap_time += overlap
        run.moving = sim.clocks[clock].job
        if floor is not None and sim.servers[floor.machines[clock].server].may_block:
            block(sim, floor, clock)
        else:
            release(sim, floor, clock)
    elif clock <= len(sim.clocks):
        # An arrival waits for a change of schedule at the same instant, which may stop its source.
        if due(sim.calendar, len(sim.clocks)) <= time * SAME_INSTANT:
            _follow_schedule(sim, floor)
        else:
            i = np.uint32(sim.clocks[clock].subject)
            job = new_job(sim, floor, i)
            if floor is not None and floor.classes[i].entrance != NONE:
                stop_at_entrance(sim, floor, job)
            else:
                run.moving = job
            _schedule_arrival(sim, clock)
    elif floor is not None:
        if clock < run.first_job_clock + len(sim.classes):
            machine = np.uint32(clock - len(sim.clocks) - 1)
            begin_outage(sim, floor, machine)
            mark(sim, sim.servers[floor.machines[machine].server])
            return
        run.moving = clock - run.first_job_clock
        set_clock(sim.calendar, clock, np.inf)
        record = sim.records[run.moving]
        if record.status == WAITING:
            leave_queue(sim, floor, run.moving)
        elif record.status in (BLOCKED, OUTSIDE):  # it gives up as if from its queue
            leave_gate(sim, floor, run.moving)
            record.status = WAITING
            sim.jobs[record.job_class] += 1


@inlined
@routine
def _move(sim: SimulationState, floor: FloorState | None, job: Number) -> None:
    """Take a job on from its arrival, its service, its delay, a gate or its giving up."""
    record = sim.records[job]
    i, record.link = record.job_class, NONE
    is_admitted = floor is not None and record.status == ADMITTED
    if record.status != NEW and not is_admitted:
        if floor is not None and record.status == DELAYED:
            bring_up_to_date(sim, i)
            sim.classes[i].delayed -= 1
        else:
            end_visit(sim, job)
            _change(sim, i, -1.0)
            if floor is not None and len(floor.operations) > 0:
                _note_operation(floor.operations[record.operation], record, sim.run[0].now)
        if floor is not None and record.status == IN_SERVICE:
            if floor.classes[i].unlimited:
                _count_unlimited(sim, record.activity, -1)
            delay = duration(sim.streams[i, DELAY], floor.classes[i].delay, sim.samples)
            if floor.classes[i].overlap + delay > 0:
                record.status = DELAYED
                sim.classes[i].delayed += 1
                _set_job_clock(sim, job, floor.classes[i].overlap + delay)
                return
        finished = record.status != WAITING
        target = _next_class(sim, floor, record) if finished else NONE
        if target == NONE:
            leave(sim, job, finished)
            return
        i = record.job_class = np.uint32(target)
    if floor is not None and len(floor.operations) > 0:
        operation = floor.operations[record.operation]
        record.priority = operation.priority
        if operation.not_before > sim.run[0].now:
            record.status = NEW
            start_clock(sim.calendar, sim.run[0].first_job_clock + job, operation.not_before)
            return
    if not is_admitted:
        if (
            floor is not None
            and floor.classes[i].gate != NONE
            and stops_at_gate(sim, floor, np.int64(job))
        ):
            return
        begin_wait(sim, floor, job)
    _change(sim, i, 1.0)
    if floor is not None:
        record.admitted = sim.run[0].now
    if floor is not None and floor.classes[i].unlimited:
        stop_patience(sim, floor, job)
        a = sim.classes[i].first_choice
        begin_service(sim, record, a, NONE)
        _count_unlimited(sim, a, 1)
        _set_job_clock(sim, job, new_lot_work(sim, floor, record, a))
    else:
        join_queue(sim, floor, job)


@inlined
@routine
def _note_operation(operation: Record, record: Record, now: float) -> None:
    operation.activity, operation.machine = record.activity, record.machine
    operation.started, operation.ended = record.started, now


@inlined
@routine
def _count_unlimited(sim: SimulationState, a: Number, change: int) -> None:
    sim.activities[a].working += change
    count_in_use(sim, sim.servers[sim.activities[a].server], change)


@inlined
@routine
def _set_job_clock(sim: SimulationState, job: Number, time: float) -> None:
    """Set a job's own clock, for a time in which it needs no machine."""
    start_clock(sim.calendar, sim.run[0].first_job_clock + job, sim.run[0].now + time)


@inlined
@routine
def _schedule_arrival(sim: SimulationState, clock: Number) -> None:
    i = np.uint32(sim.clocks[clock].subject)
    _arrive_after(sim, clock, duration(sim.streams[i, ARRIVAL], 1.0, sim.samples))


@inlined
@routine
def _arrive_after(sim: SimulationState, clock: Number, gaps: float) -> None:
    """Set a source's clock so many mean gaps ahead. It stands still while the rate is zero."""
    job_class = sim.classes[sim.clocks[clock].subject]
    job_class.gaps_left = gaps
    stopped = job_class.interarrival == np.inf
    wait = np.inf if stopped else gaps * job_class.interarrival
    set_clock(sim.calendar, clock, sim.run[0].now + wait)


@routine
def _follow_schedule(sim: SimulationState, floor: FloorState | None) -> None:
    """Make the next change. A new rate stretches the time that is left until the next arrival."""
    run = sim.run[0]
    change = sim.changes[run.changes % len(sim.changes)]
    if change.is_shift:
        change_shift(sim, floor, sim.servers[change.subject], int(change.value))
        _mark_all(sim)
    else:
        job_class = sim.classes[sim.clocks[change.subject].subject]
        next_arrival, gaps = due(sim.calendar, change.subject), job_class.gaps_left
        if next_arrival <= run.now * SAME_INSTANT:
            gaps = 0.0
        elif next_arrival < np.inf:
            gaps = (next_arrival - run.now) / job_class.interarrival
        job_class.interarrival = 1 / change.value
        _arrive_after(sim, change.subject, gaps)
    run.changes += 1
    _schedule_change(sim)


@routine
def _schedule_change(sim: SimulationState) -> None:
    """The schedule has the clock after the last source's."""
    run, count = sim.run[0], len(sim.changes)
    time = np.inf
    if run.changes < count or (count > 0 and run.period > 0):
        time = run.changes // count * run.period + sim.changes[run.changes % count].time
    set_clock(sim.calendar, len(sim.clocks), time)


@inlined
@routine
def _next_class(sim: SimulationState, floor: FloorState | None, record: Record) -> int:
    if floor is not None and len(floor.operations) > 0:
        operation = floor.operations[record.operation]
        operation.left = sim.run[0].now
        record.operation += 1
        return NONE if operation.is_last else floor.operations[record.operation].job_class
    i = record.job_class
    first, stop = sim.classes[i].first_route, sim.classes[i].stop_route
    if first == stop:
        return NONE
    if sim.routes[first].below >= 1:
        return sim.routes[first].target
    draw = uniform(sim.streams[i, ROUTING])
    for k in range(first, stop):
        if draw < sim.routes[k].below:
            return sim.routes[k].target
    return NONE


@inlined
@routine
def _change(sim: SimulationState, i: Number, by: float) -> None:
    """Add or remove a job, and mark the groups whose last decision read its class."""
    run, job_class = sim.run[0], sim.classes[i]
    bring_up_to_date(sim, i)
    sim.jobs[i] += by
    one, pending = np.uint64(1), np.uint64(run.pending)
    for k in range(np.uint64(job_class.first_dependent), np.uint64(job_class.stop_dependent)):
        # Written without a branch, which would be mispredicted half of the time.
        server = sim.servers[sim.dependents[k]]
        marked = (server.depends_on >> np.uint64(i & 63)) & one
        sim.pending[pending] = sim.dependents[k]
        pending += marked
        server.depends_on &= marked - one
    run.pending = pending
