"""Choosing among single jobs, where a floor or a rule tells the jobs of one class apart.

A machine may take a job if its batch is large enough, the job is tied to no other machine, and the
machine's minimum run allows it. Of those it takes the highest priority, then the shortest setup if
the rule avoids setups, then the rule's highest score, and then the earliest.

In an order book, a least batch or a minimum run gives way when no more jobs will come to fill it.
"""

from typing import NamedTuple

import numpy as np

from fluidq.dispatch.ranking import class_score, job_score
from fluidq.dispatch.table import is_open, priority_list
from fluidq.simulation.jobs import begin_service, leave_queue
from fluidq.simulation.machines import (
    begin_work,
    interrupt,
    lot_size,
    new_lot_work,
    setup_time,
    take,
    work_left,
)
from fluidq.simulation.state import IDLE, NONE, SAME_INSTANT, FloorState, Number, SimulationState
from fluidq.support.arrays import Indices, Record
from fluidq.support.compiled import inlined, routine


class Choice(NamedTuple):
    """A job for a machine, and how it ranks. The job is NONE if there is none."""

    job: Number
    machine: Number
    activity: Number
    priority: float
    setup: float  # the time, if the rule avoids setups
    score: float


@inlined
@routine
def select_jobs(sim: SimulationState, floor: FloorState, group: Indices, preempts: bool) -> None:
    """Start jobs for as long as a machine can take one.

    Each server names its best job, and the server that stands highest in its job's order of
    overflow goes first.
    """
    while True:
        first, first_place = _no_choice(), np.inf
        for j in group:
            if sim.servers[j].free == 0:
                continue
            best = _best_job(sim, floor, j, NONE, NONE)
            if best.job == NONE:
                continue
            if sim.table.longest_idle:
                place = sim.clocks[best.machine].began
            else:
                place = floor.activities[best.activity].choice
            if place < first_place:
                first, first_place = best, place
        if first.job != NONE:
            _start_batch(sim, floor, first)
        elif not (preempts and _set_a_job_aside(sim, floor, group)):
            return


@inlined
@routine
def _start_batch(sim: SimulationState, floor: FloorState, first: Choice) -> None:
    """Start a job with the next best of its family. A batch lasts as long as its slowest class."""
    machine, state = first.machine, floor.machines[first.machine]
    job_class = floor.classes[sim.records[first.job].job_class]
    take(sim, sim.servers[state.server], machine)
    sim.clocks[machine].job = first.job
    choice, jobs, new_jobs, slowest, work = first, 0, 0, first.activity, 0.0
    while choice.job != NONE:
        job, a, record = choice.job, choice.activity, sim.records[choice.job]
        if record.activity != NONE:
            work = max(work, work_left(sim, record, a))
        else:
            is_slower = sim.activities[a].service_time > sim.activities[slowest].service_time
            if new_jobs == 0 or is_slower:
                slowest = a
            new_jobs += 1
            floor.classes[record.job_class].to_come -= 1
        leave_queue(sim, floor, job)
        begin_service(sim, record, a, machine)
        if floor.classes[record.job_class].saves_tie != NONE:
            floor.ties[job, floor.classes[record.job_class].saves_tie] = machine
        jobs += 1
        if jobs == job_class.batch_size:
            break
        choice = _best_for_machine(sim, floor, machine, np.int64(job_class.family))
        record.link = choice.job
    if new_jobs > 0:
        work = max(work, new_lot_work(sim, floor, sim.records[first.job], slowest))
        floor.classes[job_class.family].family_to_come -= new_jobs
    setup, setup_before = floor.activities[first.activity].setup, state.setup
    begin_work(sim, floor, machine, first.activity, work)
    if setup != NONE:  # a resumed job counts towards a minimum run only if it begins one
        state.run_left = max(state.run_left - (new_jobs if setup == setup_before else jobs), 0)


@routine
def _set_a_job_aside(sim: SimulationState, floor: FloorState, group: Indices) -> bool:
    """Interrupt the worst job that a waiting one outranks, and say whether there was one.

    A job that began at this instant is safe, so that the choices of one instant come to an end.
    """
    worst, worst_rank = np.int64(NONE), (np.inf, np.inf, np.inf)
    for j in group:
        server = sim.servers[j]
        if server.present > server.on_shift:  # it only finishes its jobs
            continue
        for machine in range(server.first_machine, server.first_machine + server.machines):
            clock = sim.clocks[machine]
            if clock.subject < 0 or clock.began == sim.run[0].now:
                continue
            rival = _best_for_machine(sim, floor, np.int64(machine), np.int64(NONE))
            if rival.job == NONE:
                continue
            priority, score = sim.records[clock.job].priority, _running_score(sim, floor, machine)
            is_outranked = (rival.priority, -rival.setup, rival.score) > (priority, 0.0, score)
            if is_outranked and (priority, score, -clock.began) < worst_rank:
                worst, worst_rank = np.int64(machine), (priority, score, -clock.began)
    if worst != NONE:
        interrupt(sim, floor, worst)
    return worst != NONE


@routine
def _best_for_machine(
    sim: SimulationState, floor: FloorState, machine: Number, family: Number
) -> Choice:
    """`_best_job` where speed matters less, so that it is compiled only once more."""
    return _best_job(sim, floor, floor.machines[machine].server, machine, family)


@inlined
@routine
def _best_job(
    sim: SimulationState, floor: FloorState, j: Number, machine: Number, family: Number
) -> Choice:
    """A server's best job for its idle machines, for one `machine`, or to fill a `family`."""
    table, best = sim.table, _no_choice()
    if table.lists[j].first == table.lists[j].stop:
        return best
    queue = np.int64(sim.classes[table.entries[table.lists[j].first].job_class].queue)
    if len(floor.operations):
        queue = np.int64(floor.servers[j].queue)
    following, ranks_jobs = np.int64(sim.records[queue].link), len(table.ranking.formulas) > 0
    follows_list = not (ranks_jobs or table.first_come)
    floor.servers[j].decisions += 1
    if following != queue and follows_list:
        _score_by_list(sim, floor, j, family != NONE)
    while following != queue:
        job, record = following, sim.records[np.uint64(following)]
        following, job_class = np.int64(record.link), floor.classes[record.job_class]
        if record.priority < best.priority or (table.first_come and best.setup == 0):
            break  # the queue is in order of priority, and then of arrival
        a = activity_on(sim, record.job_class, j)
        if a == NONE:
            continue
        taker, tied, setup = np.int64(NONE), _tied_machine(floor, job, record), 0.0
        if family != NONE:
            if job_class.family == family and _may_join(sim, floor, record, machine):
                taker = np.int64(machine)
        elif _fills_batch(sim, floor, queue, record):
            taker, setup = _machine_for(sim, floor, j, record, a, tied, machine)
        if not table.avoid_setups:
            setup = 0.0
        if taker == NONE or setup > best.setup:
            continue
        score = 0.0
        if ranks_jobs:
            score = _formula_score(sim, floor, j, record, a, tied != NONE)
        elif follows_list:
            if floor.activities[a].scored != floor.servers[j].decisions:
                continue
            score = floor.activities[a].score
        if setup < best.setup or score > best.score:
            best = Choice(job, taker, a, record.priority, setup, score)
    return best


@inlined
@routine
def _fills_batch(sim: SimulationState, floor: FloorState, queue: Number, record: Record) -> bool:
    """A fixed batch starts once all its jobs are there, however few they are."""
    if len(floor.operations) and floor.operations[record.operation].fixed_batch != NONE:
        operation = floor.operations[record.operation]
        missing, job = np.int64(operation.fixed_batch_size), np.int64(sim.records[queue].link)
        while missing > 0 and job != queue:
            if floor.operations[sim.records[job].operation].fixed_batch == operation.fixed_batch:
                missing -= 1
            job = np.int64(sim.records[job].link)
        return missing == 0
    job_class = floor.classes[record.job_class]
    family = floor.classes[job_class.family]
    return family.family_waiting >= min(job_class.least_batch, family.family_to_come)


@inlined
@routine
def _may_join(sim: SimulationState, floor: FloorState, record: Record, machine: Number) -> bool:
    """Whether a job may join the batch that a machine is starting."""
    if len(floor.operations) == 0:
        return True
    leader = floor.operations[sim.records[sim.clocks[machine].job].operation]
    return leader.fixed_batch == floor.operations[record.operation].fixed_batch


@inlined
@routine
def _no_choice() -> Choice:
    none = np.int64(NONE)
    return Choice(none, none, none, -np.inf, np.inf, -np.inf)


@inlined
@routine
def _formula_score(
    sim: SimulationState, floor: FloorState, j: Number, record: Record, a: Number, tied: bool
) -> float:
    """A job's score. What its class adds is worked out once for each decision."""
    activity, formula = floor.activities[a], sim.table.ranking.formulas[a]
    if activity.scored != floor.servers[j].decisions:
        activity.scored = floor.servers[j].decisions
        activity.score = class_score(formula, sim.table.ranking.parts, floor.signals)
    times = sim.run[0].now, record.queued, record.entered, record.due
    log_weight = sim.products[record.product].log_weight
    return activity.score + job_score(formula, *times, tied, log_weight)


@inlined
@routine
def _score_by_list(sim: SimulationState, floor: FloorState, j: Number, filling: bool) -> None:
    """Score the open entries of a server's priority list by their places in it."""
    run, work = sim.run[0], sim.matching
    ranked = sim.table.lists[priority_list(sim.table, work, j, sim.jobs, run.scored)]
    for k in range(np.int64(ranked.stop) - 1, np.int64(ranked.first) - 1, -1):
        entry = work.entries[k]
        left = max(sim.table.choices[entry.activity].threshold, np.int64(run.stock) * entry.surplus)
        beyond = floor.classes[entry.job_class].waiting > left
        if filling or (beyond and is_open(entry, sim.jobs, run.stock)):
            activity = floor.activities[entry.activity]
            activity.score, activity.scored = -k, floor.servers[j].decisions


@inlined
@routine
def _running_score(sim: SimulationState, floor: FloorState, machine: Number) -> float:
    """The score that the job on a machine would have if it waited."""
    run, clock, j = sim.run[0], sim.clocks[machine], floor.machines[machine].server
    record = sim.records[clock.job]
    if sim.table.first_come:
        return 0.0
    if len(sim.table.ranking.formulas):
        tied = _tied_machine(floor, clock.job, record) != NONE
        return _formula_score(sim, floor, j, record, clock.subject, tied)
    ranked = sim.table.lists[priority_list(sim.table, sim.matching, j, sim.jobs, run.scored)]
    for k in range(np.int64(ranked.first), np.int64(ranked.stop)):
        entry = sim.matching.entries[k]
        if entry.activity == clock.subject and is_open(entry, sim.jobs, run.stock):
            return -float(k)
    return -np.inf


@inlined
@routine
def _tied_machine(floor: FloorState, job: Number, record: Record) -> Number:
    """The machine that a job must return to. If it skipped that class, the chain leads on."""
    if len(floor.operations) and floor.operations[record.operation].fixed_machine != NONE:
        return np.int64(floor.operations[record.operation].fixed_machine)
    earlier = np.int64(floor.classes[record.job_class].tied_to)
    for _ in range(floor.ties.shape[1]):  # a chain is no longer, unless it is a loop
        if earlier == NONE:
            break
        machine = np.int64(floor.ties[job, floor.classes[earlier].saves_tie])
        if machine != NONE:
            return machine
        earlier = np.int64(floor.classes[earlier].tied_to)
    return np.int64(NONE)


@inlined
@routine
def activity_on(sim: SimulationState, i: Number, j: Number) -> Number:
    a = np.int64(sim.classes[i].first_choice)
    while a != NONE and sim.activities[np.uint64(a)].server != j:
        a = sim.table.choices[a].next
    return a


@inlined
@routine
def _machine_for(
    sim: SimulationState,
    floor: FloorState,
    j: Number,
    record: Record,
    a: Number,
    tied: Number,
    only: Number,
) -> tuple[Number, float]:
    """The machine with the shortest setup for a job, and that time. Ties go to the longest idle.

    It is one of server j's idle machines, unless `only` names the one to consider.
    """
    machine, count = np.int64(sim.servers[j].first_idle), np.int64(sim.servers[j].free)
    if only != NONE:
        machine, count = np.int64(only), np.int64(tied in (NONE, only))
    elif tied != NONE:
        is_free = sim.clocks[tied].subject == IDLE and floor.machines[tied].server == j
        machine, count = tied, np.int64(is_free)
    setup, best, shortest = np.int64(floor.activities[a].setup), np.int64(NONE), np.inf
    if setup == NONE and len(floor.operations) == 0:
        return machine if count else best, 0.0
    for _ in range(count):
        state, time = floor.machines[machine], setup_time(floor, machine, a)
        allowed = state.run_left == 0 or setup in (NONE, np.int64(state.setup))
        if len(floor.operations):
            allowed = _book_allows(sim, floor, state, record, a, time, allowed)
        if allowed and time < shortest:
            best, shortest = machine, time
        if shortest == 0:
            break
        machine = np.int64(sim.clocks[machine].link)
    return best, shortest


@inlined
@routine
def _book_allows(
    sim: SimulationState,
    floor: FloorState,
    state: Record,
    record: Record,
    a: Number,
    setup: float,
    keeps_run: bool,
) -> bool:
    """Whether a machine may start an operation, given its next planned outage and its run."""
    if floor.operations[record.operation].fixed_machine != NONE:
        return True
    work = setup + lot_size(floor, record) * sim.activities[a].service_time
    if sim.run[0].now + work > state.next_stop * SAME_INSTANT:
        return False
    if keeps_run:
        return True
    for k in range(sim.table.lists[state.server].first, sim.table.lists[state.server].stop):
        entry = sim.table.entries[k]
        is_of_run = floor.activities[entry.activity].setup == state.setup
        if is_of_run and floor.classes[entry.job_class].to_come > 0:
            return False
    return True
