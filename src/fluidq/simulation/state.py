"""The state of one run, as the arrays that the compiled engine works on.

A plain network under a rule for classes has no `FloorState`. Every routine is then given None in
its place, and Numba compiles it without the branches for a shop floor.

Sums and counts hold what has happened since `measured_from`, the end of the warm-up.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq.dispatch.table import Matching, Table
from fluidq.support.arrays import Floats, Indices, Records, record

# A count or an index. It is often unsigned, which spares a kernel the test for a negative one.
Number = Any
NONE = -1
# A run stops when it holds this many jobs more than it began with, which bounds its memory.
MOST_GROWTH = 1_000_000
# Fixed times that add up to the same instant may miss each other by rounding. Times within this
# factor of one another are the same instant.
SAME_INSTANT = 1 + 1e-12

_u4, _i4, _i8, _f8 = np.uint32, np.int32, np.int64, np.float64
# The calendar has a clock for each machine, each source, the schedule, each machine's next outage,
# and each job record, in that order. The last two kinds are there only if the floor needs them.
RUN = record(
    now=_f8,
    measured_from=_f8,
    events=_i8,
    jobs=_i8,
    most_jobs=_i8,
    room=_i8,  # how many jobs it can hold until it needs more clocks
    entered=_i8,  # the jobs so far, which numbers them
    moving=_i8,  # the first of a chain of jobs that are about to move on
    vacating=_i8,  # the blocked machine that they are about to leave, or NONE
    at_gates=_i8,  # the jobs that wait for room or for release
    outside=_i8,  # those of them that are not yet on the floor
    outside_time=_f8,  # the time that such jobs waited, up to the end of their wait
    wip_cap=_f8,
    arrivals=_i8,  # the queue of this instant's arrivals that may yet be lost
    gate_records=_i8,  # how many job records close that queue and those of the gates
    pending=_u4,  # how many groups are due to decide again
    machines=_u4,
    first_job_clock=_i8,  # job record k has this clock plus k
    spare_record=_i8,  # a stack of job records that are free again
    fresh_record=_i8,  # the first that was never used
    turns=_f8,  # how many jobs have joined a queue
    changes=_i8,  # how many changes of schedule were made
    period=_f8,  # or 0
    cycle=_f8,  # the time over which service levels are split into intervals
    logged=_i8,
    most_logged=_i8,  # the engine returns at so many rows, before the log can overflow
    stock=_f8,  # the safety stock that the servers last decided by
    pace=_f8,  # usual services in a unit of time, which scales the histograms
    started=np.bool_,
    scored=np.bool_,  # whether the jobs are few enough for the scores to apply
    shift_changed=np.bool_,  # since the last decision
    logs_interruptions=np.bool_,
)
CLASS = record(
    first_choice=_u4,
    first_route=_u4,
    stop_route=_u4,
    first_dependent=_u4,
    stop_dependent=_u4,
    first_product=_u4,  # those that enter here
    stop_product=_u4,
    queue=_u4,  # its own number, or that of the class with which its whole group queues
    interarrival=_f8,
    gaps_left=_f8,  # until the next arrival, when its clock was last set
    by_appointment=np.bool_,  # whether its arrivals are evenly spaced within a schedule
    target_wait=_f8,  # that of its service level
    changed=_f8,  # when `job_time` was last brought up to date
    job_time=_f8,  # the integral over time of its jobs, with those that are `delayed`
    queue_time=_f8,  # that of its jobs which waited, up to their start or their giving up
    delayed=_f8,  # the jobs in their delay, or at a gate
    served=_i8,
    gave_up=_i8,
    lost=_i8,
    starts=_i8,
    waiting_time=_f8,  # the whole waits of the jobs that started
    time_in_class=_f8,  # the whole times of those that were served
)
ACTIVITY = record(job_class=_u4, server=_u4, service_time=_f8, working=_i8)
SERVER = record(
    first_machine=_u4,
    machines=_u4,
    on_shift=_u4,
    present=_u4,  # those on shift, and those that must still finish a job
    down=_u4,  # of those present, with the blocked ones
    free=_u4,
    first_idle=_u4,  # a queue of the free machines
    last_idle=_u4,
    off_shift=_u4,  # a stack of the machines that are not present
    leader=_u4,
    first_member=_u4,  # the group that it leads
    stop_member=_u4,
    in_use=_u4,  # the machines at work or being set up
    first_occupancy=_u4,  # `occupancy` has the time with each number in use, up to `most_in_use`
    most_in_use=_u4,
    shift_end=_u4,
    in_use_since=_f8,
    overtime=_f8,  # machine time beyond the shifts
    single=np.bool_,  # whether its group is one machine, which is always there
    preempts=np.bool_,
    requeues_on_failure=np.bool_,
    may_block=np.bool_,
    selects=np.bool_,  # whether its group chooses among jobs, and not among classes
    depends_on=np.uint64,  # the classes that its last decision read; 0 if it is due to decide
)
SHIFT_ENDS = ("finish", "hand_over", "pause")
FINISH, HAND_OVER, PAUSE = range(3)
# A source's clock holds its class. A machine's holds its activity and a chain of jobs, or else one
# of these states. Work or idleness `began` then.
CLOCK = record(subject=_i8, began=_f8, link=_u4, job=_i4)
IDLE, DOWN, OFF_SHIFT, BLOCKING = NONE, -2, -3, -4
# Record i of the first few is no job, but closes the ring of `link` and `back` that is queue i.
JOB = record(
    link=_i4,
    back=_i4,
    job_class=_u4,
    product=_u4,
    activity=_i4,  # NONE until its service in this class starts
    machine=_i4,
    status=_i4,
    operation=_i4,  # only in an order book
    place=_i8,  # the server in whose finite buffer it waits
    number=_i8,
    turn=_f8,
    priority=_f8,
    entered=_f8,  # the network
    due=_f8,
    queued=_f8,  # in this class
    admitted=_f8,  # to its queue, or NaN while at a gate; only on a floor
    started=_f8,
    resumed=_f8,  # when its service last started or went on
    ended=_f8,  # only in the log
    waited=_f8,  # in all its classes
    remaining=_f8,  # of an interrupted service
)
# A job is HELD on a machine that has failed or whose shift has paused it.
FREE, NEW, WAITING, IN_SERVICE, HELD, DELAYED = range(6)
# At a gate a job is BLOCKED, or still OUTSIDE. The other two last only for a moment.
BLOCKED, OUTSIDE, ADMITTED, LOST = range(6, 10)
# An arrival is of the first of its class's products whose running total is above a uniform number.
PRODUCT = record(
    below=_f8,
    priority=_f8,
    lead_time=_f8,
    log_weight=_f8,  # of its tardiness cost, as a share of the highest
    arrived=_i8,
    gave_up=_i8,
    lost=_i8,
    finished=_i8,
    on_time=_i8,
    waiting_time=_f8,  # the whole waits of the finished jobs
    job_time=_f8,  # the measured time that those spent in the network
    tardiness=_f8,  # the whole time past due of the jobs that finished or gave up
    overdue_time=_f8,  # the measured part of that
)
# The arrivals of one interval whose wait is over, and those of them that started in time
SERVICE_LEVEL = record(arrivals=_i8, in_time=_i8)
# The subject is a server, whose machines change, or the clock of a source, whose rate does.
CHANGE = record(time=_f8, is_shift=np.bool_, subject=_u4, value=_f8)
ROUTE = record(target=_i8, below=_f8)  # taken when a uniform number is below this running total


class SimulationState(NamedTuple):
    """Everything in one run. `run` has a single record."""

    run: Records
    jobs: Floats  # by class: those that wait or are in service
    classes: Records
    activities: Records
    servers: Records
    clocks: Records
    calendar: Records
    records: Records
    products: Records
    routes: Records
    streams: Records  # a row for each class
    samples: Floats
    changes: Records
    leaders: Indices
    members: Indices  # the servers, group by group
    dependents: Indices  # the leaders whose decisions may read each class
    pending: Indices
    occupancy: Floats
    service_levels: Records  # a row for each class, or none if no class has a target
    histograms: Records  # the waits and the stays of each class, and then those of each product
    log: Records  # copies of job records
    matching: Matching
    table: Table


# A tie is a column of `ties`, or NONE. A batch family is numbered as its first class.
FLOOR_CLASS = record(
    overlap=_f8,
    delay=_f8,
    patience=_f8,  # or 0
    batch_size=_i4,
    least_batch=_i4,
    family=_u4,
    saves_tie=_i4,
    tied_to=_i4,  # the class whose machine its jobs need, or NONE
    unlimited=np.bool_,
    waiting=_i8,
    family_waiting=_i8,
    to_come=_i8,  # the jobs that have yet to start: without end, except in an order book
    family_to_come=_i8,
    gate=_i4,  # the queue of its jobs that wait for room, or NONE if there always is
    entrance=_i4,  # that of its arrivals, or NONE if they join at once
    blocked=_i8,
    outside=_i8,
)
# A setup is numbered within its server. `score` holds during the decision numbered `scored`.
FLOOR_ACTIVITY = record(setup=_i4, choice=_i4, setup_time=_f8, score=_f8, scored=_i8)
# With a table of setup times, row 0 is for a machine that was never set up.
FLOOR_SERVER = record(
    table=_i8,  # where it starts in `setup_times`, or NONE
    setups=_i4,
    minimum_run=_i4,
    queue=_u4,  # only in an order book
    decisions=_i8,
    buffer_size=_i8,
    placed=_i8,  # the jobs that wait here, of the classes that have a gate
)
# The three totals of time are counted in advance, up to the three times above them.
MACHINE = record(
    server=_u4,
    setup=_i4,
    run_left=_i4,
    blocked_by=_i4,  # finished jobs, and one more while others are about to leave it
    held_activity=_i4,  # that of the jobs that it holds, or NONE
    first_outage=_u4,
    stop_outage=_u4,
    work_left=_f8,  # on the jobs that it holds
    setup_left=_f8,  # of a setup that was interrupted
    owed=_f8,  # maintenance that waits for the end of its job
    next_stop=_f8,  # when its next planned outage begins
    down_until=_f8,
    setup_until=_f8,
    overlap_until=_f8,
    downtime=_f8,
    setup_time=_f8,
    overlap_time=_f8,  # idle, with its last job still on it
    blocked_time=_f8,  # up to the end of its last blocking
)
GATE = record(queue=_i8, job_class=_i8)
# A job's work for one server, before and after its service, as shares of that server's cap
WORKLOAD = record(before=_f8, after=_f8)
# One cause of downtime on one machine. It is `due` at a time or, if BY_JOBS, after so many jobs.
OUTAGE = record(kind=_i8, gap=_f8, length=_f8, due=_f8)
FAILURE, BY_CALENDAR, BY_JOBS, PLANNED = range(4)
# One step of one job of an order book. A job's operations follow one another. The run fills in the
# fields from `activity` on.
OPERATION = record(
    job_class=_u4,
    queue=_u4,
    lot_size=_i4,
    fixed_machine=_i4,  # or NONE
    fixed_batch=_i4,  # the operations that are fixed to run together have one number, or NONE
    fixed_batch_size=_i4,
    is_last=np.bool_,
    has_begun=np.bool_,  # before the book's start, so that its time is taken as known
    priority=_f8,
    not_before=_f8,
    activity=_i4,
    machine=_i4,
    started=_f8,
    ended=_f8,
    left=_f8,  # after its delay
)


class FloorState(NamedTuple):
    """What a run needs for a shop floor, or for a rule that ranks jobs."""

    classes: Records
    activities: Records
    servers: Records
    machines: Records
    outages: Records
    streams: Records  # for each outage, its gaps and its lengths
    setup_times: Floats
    ties: Any  # for each job record, the machines that it must return to
    signals: Floats  # those of the rule's `Ranking`
    operations: Records  # those of an order book, which then replace the routing
    gates: Records  # with the entrances last
    workloads: Records  # for each server with a `workload_cap`, a row by class
