"""The compiled form of every dispatch rule, and the decision that follows it.

Each server goes down a priority list, which its tree picks or which its scores sort. Each class
offers its jobs to its servers in turn. Deferred acceptance (Gale and Shapley, 1962) reconciles the
two: a server keeps the best of the jobs on offer so far, and the rest go on to their next choice.
"""

from typing import NamedTuple

import numpy as np

from fluidq.dispatch.ranking import Ranking
from fluidq.support.arrays import Bools, Floats, Indices, Ints, Record, Records, record
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.trees.forest import Forest, leaf_label

_u4, _f8 = np.uint32, np.float64
# An entry is open while its class has jobs, and `buffer` holds less than `stocks` times the safety
# stock: 0 blocks it, and infinity sets no threshold.
# One that takes only the `surplus` leaves a safety stock of jobs for the class's other servers.
ENTRY = record(activity=_u4, job_class=_u4, buffer=_u4, surplus=np.bool_, stocks=_f8)
# An activity leaves `threshold` of the jobs on offer to wait. Those left overflow to the `next`.
CHOICE = record(server=_u4, first=np.bool_, next=np.int64, threshold=np.int64)
NOWHERE = -1
# In place of the job that a server could pass on: it has a machine to spare.
_SPARE = -2
# A priority list is `entries[first:stop]`. `depends_on` has bit i % 64 set if class i bears on it,
# which lets a simulation skip the servers that an event cannot affect.
LIST = record(first=_u4, stop=_u4, depends_on=np.uint64)
# An activity's score is its constant and `terms[first:stop]`. Below a score of zero, its entry has
# this `buffer` and these `stocks`.
FORMULA = record(first=_u4, stop=_u4, constant=_f8, job_class=_u4, buffer=_u4, stocks=_f8)
# A term weighs a signal s, or its inverse 1 / (1 + s). The signal sums `parts[first:stop]`.
TERM = record(activity=_u4, signal=_u4, inverse=np.bool_, weight=_f8, first=_u4, stop=_u4)
PART = record(job_class=_u4, share=_f8)


class Scores(NamedTuple):
    """A formula for each activity. `scores_of` builds them."""

    formulas: Records
    terms: Records
    parts: Records


class Table(NamedTuple):
    """Server j sorts `lists[j]` by score or, with over `limit` jobs in all, takes its tree's list.

    Attributes:
        forest: A tree for each server, whose labels index `lists`.
        choices: One for each activity.
        stock: The factor in the safety stock, or 0 if no entry has a threshold.
        ranking: If it is not empty, a simulation takes the job of highest score instead.
        first_come: Whether a simulation serves jobs in their order of arrival instead.
        longest_idle: Whether each then goes to the machine that has been idle longest.
        avoid_setups, takes_over: The options of a `DispatchRule`.
    """

    forest: Forest
    lists: Records
    entries: Records
    choices: Records
    scores: Scores
    limit: float
    stock: float
    ranking: Ranking
    first_come: bool = False
    longest_idle: bool = False
    avoid_setups: bool = False
    takes_over: bool = False


class Matching(NamedTuple):
    """The workspace of one decision. The caller fills in `waiting` and `free`."""

    waiting: Ints  # by class: the jobs that have no machine
    free: Ints  # by server: the machines that have no job
    entries: Records  # a copy of the table's, which keeps the last sort's result
    score: Floats
    chosen: Indices  # by server: its list
    offered: Ints  # by activity
    taken: Ints  # by activity: the result
    undecided: Bools  # by server: whether it has new offers
    unserved: Ints  # by class: the jobs that no server took
    spare: Ints  # by server: the machines that took no job
    taker: Ints  # by class: an activity that could take over one of its jobs
    freed_by: Ints  # by server: the entry whose job it could pass on


def new_matching(table: Table, classes: int) -> Matching:
    servers, activities = len(table.forest.root), len(table.choices)
    return Matching(
        waiting=np.zeros(classes, np.int64),
        free=np.zeros(servers, np.int64),
        entries=table.entries.copy(),
        score=np.zeros(activities),
        chosen=np.zeros(servers, np.uint32),
        offered=np.zeros(activities, np.int64),
        taken=np.zeros(activities, np.int64),
        undecided=np.zeros(servers, np.bool_),
        unserved=np.zeros(classes, np.int64),
        spare=np.zeros(servers, np.int64),
        taker=np.zeros(classes, np.int64),
        freed_by=np.zeros(servers, np.int64),
    )


def dispatch_all(table: Table, machines: Ints, queues: Floats, loads: Floats, given: Ints) -> None:
    """Add to each row of `given` the machines that it leaves free. `loads` counts batches."""
    servers, work = np.arange(len(machines), dtype=np.uint32), new_matching(table, queues.shape[1])
    _dispatch_rows(table, work, servers, machines, queues, loads, given)


def machine_loads(queues: Floats, busy: Ints, owner: Ints, sizes: Floats, least: Floats) -> Floats:
    """How many machines each class's jobs can fill. The batches in service are taken as full."""
    if (sizes == 1).all():
        return queues
    working = np.zeros(queues.T.shape)
    np.add.at(working, owner, busy.T)
    full, rest = np.divmod((queues - working.T * sizes).clip(min=0), sizes)
    return np.ascontiguousarray(working.T + full + (rest >= least))


@kernel
def _dispatch_rows(
    table: Table,
    work: Matching,
    servers: Indices,
    machines: Ints,
    queues: Floats,
    loads: Floats,
    given: Ints,
) -> None:
    for s in range(len(queues)):
        jobs = 0.0
        for i in range(len(work.waiting)):
            work.waiting[i] = loads[s, i]
            jobs += queues[s, i]
        for j in range(len(machines)):
            work.free[j] = machines[j]
            for k in range(table.lists[j].first, table.lists[j].stop):
                work.free[j] -= given[s, table.entries[k].activity]
                work.waiting[table.entries[k].job_class] -= given[s, table.entries[k].activity]
        match(table, work, servers, queues[s], jobs <= table.limit, safety_stock(table, jobs))
        for a in range(len(work.taken)):
            given[s, a] += work.taken[a]


@routine
def safety_stock(table: Table, jobs: float) -> float:
    """The stock in whole jobs, with this many in the network."""
    return max(np.ceil(table.stock * np.sqrt(jobs)), 1.0)


@inlined
@routine
def match(
    table: Table, work: Matching, servers: Indices, jobs: Floats, by_score: bool, stock: float
) -> None:
    """Find the jobs `taken` by the free machines of some servers, which share none with others."""
    for j in servers:
        work.chosen[j], work.undecided[j] = j, work.free[j] > 0 or len(servers) > 1
        if work.free[j] > 0:
            work.chosen[j] = priority_list(table, work, j, jobs, by_score)
        for k in range(table.lists[j].first, table.lists[j].stop):
            a, i = table.entries[k].activity, table.entries[k].job_class
            work.offered[a], work.taken[a] = work.waiting[i] * table.choices[a].first, 0
    settled = False
    while not settled:
        settled = True
        for j in servers:
            if work.undecided[j]:
                work.undecided[j] = False
                _accept(table, work, j, jobs, stock)
                if len(servers) > 1 and _overflow(table, work, j):
                    settled = False
    if table.takes_over and len(servers) > 1 and _leaves_jobs_and_machines(table, work, servers):
        _take_over(table, work, servers)


@inlined
@routine
def priority_list(table: Table, work: Matching, server: int, jobs: Floats, by_score: bool) -> int:
    """The number of the list that a server follows now."""
    if by_score:
        _sort_by_score(table.scores, work.entries, table.lists[server], jobs, work.score)
        return int(server)
    return leaf_label(table.forest, table.forest.root[server], jobs)


@routine
def is_open(entry: Record, jobs: Floats, stock: float) -> bool:
    return (jobs[entry.job_class] > 0) & (jobs[entry.buffer] < entry.stocks * stock)


@inlined
@routine
def _accept(table: Table, work: Matching, server: int, jobs: Floats, stock: float) -> None:
    """Go down a server's list, and give a free machine to each job on offer."""
    ranked, free = table.lists[work.chosen[server]], work.free[server]
    for k in range(ranked.first, ranked.stop):
        work.taken[work.entries[k].activity] = 0
    for k in range(ranked.first, ranked.stop):
        entry = work.entries[k]
        a = entry.activity
        left = max(table.choices[a].threshold, np.int64(stock) * entry.surplus)
        taken = max(min(free, work.offered[a] - work.taken[a] - left), 0)
        taken *= is_open(entry, jobs, stock)
        work.taken[a] += taken
        free -= taken


@inlined
@routine
def _overflow(table: Table, work: Matching, server: int) -> bool:
    """Offer the jobs that a server left to their next choices. Say whether any offer grew."""
    grew = False
    for k in range(table.lists[server].first, table.lists[server].stop):
        a = table.entries[k].activity
        following, left = table.choices[a].next, work.offered[a] - work.taken[a]
        if following != NOWHERE and left > work.offered[following]:
            work.offered[following] = left
            work.undecided[table.choices[following].server] = grew = True
    return grew


@inlined
@routine
def _leaves_jobs_and_machines(table: Table, work: Matching, servers: Indices) -> bool:
    has_unserved, has_idle = False, False
    for j in servers:
        spare = work.free[j]
        for k in range(table.lists[j].first, table.lists[j].stop):
            a = table.entries[k].activity
            spare -= work.taken[a]
            has_unserved |= (table.choices[a].next == NOWHERE) & (work.offered[a] > work.taken[a])
        has_idle |= spare > 0
    return has_unserved and has_idle


@routine
def _take_over(table: Table, work: Matching, servers: Indices) -> None:
    """Move jobs along paths of servers to idle machines, so that waiting jobs get a machine.

    These are the augmenting paths of a bipartite matching.
    """
    idle, unserved = 0, 0
    for j in servers:
        for k in range(table.lists[j].first, table.lists[j].stop):
            work.unserved[table.entries[k].job_class] = work.waiting[table.entries[k].job_class]
    for j in servers:
        spare = work.free[j]
        for k in range(table.lists[j].first, table.lists[j].stop):
            a, i = table.entries[k].activity, table.entries[k].job_class
            spare -= work.taken[a]
            work.unserved[i] -= work.taken[a]
            unserved += work.waiting[i] * table.choices[a].first - work.taken[a]
        work.spare[j] = max(spare, 0)
        idle += work.spare[j]
    while idle > 0 and unserved > 0:
        job_class = _reachable_class(table, work, servers)
        if job_class == NOWHERE:
            return
        started = _pass_jobs_on(table, work, job_class)
        idle, unserved = idle - started, unserved - started


@inlined
@routine
def _reachable_class(table: Table, work: Matching, servers: Indices) -> int:
    """A class with jobs left that a path from an idle machine reaches, found by labelling."""
    for j in servers:
        work.freed_by[j] = NOWHERE
        for k in range(table.lists[j].first, table.lists[j].stop):
            work.taker[table.entries[k].job_class] = NOWHERE
    searching = True
    while searching:
        searching = False
        for j in servers:
            ranked = table.lists[work.chosen[j]]
            if work.freed_by[j] != NOWHERE:
                continue
            if work.spare[j] > 0:
                work.freed_by[j] = _SPARE
            for k in range(ranked.first, ranked.stop):
                entry = work.entries[k]
                can_pass_on = work.taken[entry.activity] > 0 and work.taker[entry.job_class] >= 0
                if can_pass_on and work.spare[j] == 0:
                    work.freed_by[j] = k
            if work.freed_by[j] == NOWHERE:
                continue
            for k in range(ranked.first, ranked.stop):
                i = work.entries[k].job_class
                if work.taker[i] == NOWHERE:
                    work.taker[i], searching = work.entries[k].activity, True
                    if work.unserved[i] > 0:
                        return int(i)
    return NOWHERE


@inlined
@routine
def _pass_jobs_on(table: Table, work: Matching, job_class: int) -> int:
    """Start as many jobs of a class as its path allows, and return their number."""
    jobs, server = work.unserved[job_class], table.choices[work.taker[job_class]].server
    while work.freed_by[server] != _SPARE:
        entry = work.entries[work.freed_by[server]]
        jobs = min(jobs, work.taken[entry.activity])
        server = table.choices[work.taker[entry.job_class]].server
    jobs = min(jobs, work.spare[server])
    work.spare[server] -= jobs
    work.unserved[job_class] -= jobs

    a = work.taker[job_class]
    work.taken[a] += jobs
    while work.freed_by[table.choices[a].server] != _SPARE:
        entry = work.entries[work.freed_by[table.choices[a].server]]
        work.taken[entry.activity] -= jobs
        a = work.taker[entry.job_class]
        work.taken[a] += jobs
    return jobs


@routine
def _sort_by_score(
    scores: Scores, entries: Records, ranked: Record, jobs: Floats, score: Floats
) -> None:
    """Insertion sort, as the entries are nearly in order from the last decision."""
    for k in range(np.int64(ranked.first), np.int64(ranked.stop)):
        a = entries[k].activity
        if jobs[entries[k].job_class] > 0:  # an empty class gets no machine, wherever it stands
            score[a] = _score(scores, a, jobs)
        place = k
        while place > ranked.first:
            other = entries[place - 1].activity
            if score[other] > score[a] or (score[other] == score[a] and other < a):
                break
            entries[place].activity = other
            place -= 1
        entries[place].activity = a
    for k in range(ranked.first, ranked.stop):
        entry = entries[k]
        formula = scores.formulas[entry.activity]
        entry.job_class, entry.buffer = formula.job_class, formula.buffer
        entry.stocks = formula.stocks if score[entry.activity] < 0 else np.inf


@inlined
@routine
def _score(scores: Scores, activity: int, jobs: Floats) -> float:
    formula = scores.formulas[activity]
    score = formula.constant
    for k in range(formula.first, formula.stop):
        term, signal = scores.terms[k], 0.0
        for p in range(term.first, term.stop):
            signal += scores.parts[p].share * jobs[scores.parts[p].job_class]
        score += term.weight / (1 + signal) if term.inverse else term.weight * signal
    return score


def class_mask(classes: Ints | list[int]) -> int:
    """The `depends_on` of some classes."""
    return sum({1 << (int(i) % 64) for i in classes})


def classes_scored_on(scores: Scores, activities: Ints) -> list[int]:
    """The classes that bear on the scores of some activities."""
    formulas = scores.formulas[activities]
    read = [*formulas["job_class"].tolist(), *formulas["buffer"].tolist()]
    for formula in formulas:
        for term in scores.terms[formula["first"] : formula["stop"]]:
            read += scores.parts["job_class"][term["first"] : term["stop"]].tolist()
    return read
