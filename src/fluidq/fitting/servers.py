"""Which server each visit was at, and what its machines did: batches and interruptions."""

from typing import NamedTuple

import numpy as np

from fluidq.fitting.spans import Spans
from fluidq.fitting.visits import Visits, groups
from fluidq.formats.event_logs.reading import EventLog
from fluidq.network.names import name_key
from fluidq.support.arrays import Bools, Floats, Ints

# A resource can do a step that has this share of its rows. Fewer may be errors.
_SKILL_SHARE = 0.01
# Its main steps have this share each.
_MAIN_SHARE = 0.2
# A server works in batches if this share of its rows start and end with another on one machine.
_LEAST_BATCHED_SHARE = 0.1
# And if no more than this share of those batches overlap, as they would in a ward.
_MOST_OVERLAPPING_SHARE = 0.05
# Two jobs on one machine that overlap by this share of its usual time are the clock's rounding.
_ROUNDING_SHARE = 0.05


class Servers(NamedTuple):
    """Each array has an entry for each row of the log, which is -1 where it names none.

    Attributes:
        machine: The machine or person, numbered across all servers.
        pooled: The resources of each server that was made of several.
    """

    names: list[str]
    server: Ints
    machine: Ints
    pooled: dict[str, list[str]]


def find_servers(log: EventLog, visits: Visits, steps: list[str]) -> Servers:
    """The log's own servers, or else pools of the resources that do the same work.

    A step whose rows name neither gets a server of its own.
    """
    workers = log.machine if log.machine.names else log.resource
    pooled = {}
    if log.server.names:
        names, server = list(log.server.names), log.server.code.copy()
    else:
        names, server = [], np.full(len(log.row), -1)
        rows_of = groups(workers.code, len(workers.names))
        for main_steps, members in _pools(workers.code[visits.index], visits.step):
            resources = [workers.names[k] for k in members]
            name = _unused(_pool_name(resources, [steps[i] for i in main_steps]), names)
            server[np.concatenate([rows_of[k] for k in members])] = len(names)
            names.append(name)
            if len(members) > 1:
                pooled[name] = resources
    for step, places in zip(steps, groups(visits.step, len(steps)), strict=True):
        rows = visits.index[places]
        is_named = server[rows] >= 0
        serving = server[rows[is_named & visits.is_served[places]]]
        if len(serving):  # a row that names none, as for a job that gave up, gets the usual one
            server[rows[~is_named]] = np.bincount(serving).argmax()
        elif len(rows):
            server[rows] = len(names)
            names.append(_unused(step, names))
    machine = np.where(workers.code < 0, -1, server * len(workers.names) + workers.code)
    return Servers(names, server, machine, pooled)


def _pools(resource: Ints, step: Ints) -> list[tuple[list[int], list[int]]]:
    """The main steps and the members of each pool.

    From the busiest down, a resource joins the first pool whose busiest member does its main steps,
    and whose main steps it does. Equal skills would be too strict: people on shifts would fall into
    many small pools, each of which seems to be there at all hours.
    """
    pools: list[tuple[set[int], set[int], list[int]]] = []
    of_resource = groups(resource, resource.max() + 1)
    for k in sorted(np.unique(resource[resource >= 0]), key=lambda k: -len(of_resource[k])):
        steps, counts = np.unique(step[of_resource[k]], return_counts=True)
        least_main = min(_MAIN_SHARE * counts.sum(), counts.max())
        main = set(steps[counts >= least_main].tolist())
        skills = main | set(steps[counts >= _SKILL_SHARE * counts.sum()].tolist())
        for pool_main, pool_skills, members in pools:
            if main <= pool_skills and pool_main <= skills:
                members.append(k)
                break
        else:
            pools.append((main, skills, [k]))
    return [(sorted(main), sorted(members)) for main, _, members in pools]


def _pool_name(resources: list[str], steps: list[str]) -> str:
    """Lathe 1 and Lathe 2 are "Lathe". Ann and Bo are named after their work."""
    if len(resources) == 1:
        return resources[0]
    stems = {name.rstrip("0123456789 -_#.") for name in resources}
    if len(stems) == 1 and all(stems):
        return stems.pop()
    return f"{steps[0]} team" if len(steps) == 1 else "team"


def _unused(name: str, names: list[str]) -> str:
    taken = set(map(name_key, names))
    candidate, number = name, 1
    while name_key(candidate) in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def batch_sizes(machine: Ints, services: Spans) -> Ints:
    """For one server's rows: a batch's size on its first row, and 0 on the others.

    All are 1 unless the server works in batches.
    """
    order = np.lexsort((services.ends, services.starts, machine))
    started, ended = services.starts[order], services.ends[order]
    same_machine = _follows_on_same_machine(machine[order])
    joins = same_machine & (started[1:] == started[:-1]) & (ended[1:] == ended[:-1])
    overlaps = same_machine & ~joins & (started[1:] < ended[:-1])
    sizes = np.ones(len(order), np.int64)
    is_batched = joins.sum() > _LEAST_BATCHED_SHARE * len(order)
    if is_batched and overlaps.sum() <= _MOST_OVERLAPPING_SHARE * (len(order) - joins.sum()):
        firsts = np.flatnonzero(np.r_[True, ~joins])
        sizes[:] = 0
        sizes[order[firsts]] = np.diff(np.r_[firsts, len(order)])
    return sizes


def without_overlaps(machine: Ints, services: Spans) -> Spans:
    """The services, with no slight overlap on one machine, which would count it twice."""
    order = np.lexsort((services.starts, machine))
    started, ended = services.starts[order], services.ends[order]
    overlap = ended[:-1] - started[1:]
    is_slight = (overlap > 0) & (overlap <= _ROUNDING_SHARE * np.median(ended - started))
    is_slight &= _follows_on_same_machine(machine[order])
    ended[:-1][is_slight] = started[1:][is_slight]
    return Spans(started, ended)


def _follows_on_same_machine(machine: Ints) -> Bools:
    return (machine[1:] == machine[:-1]) & (machine[1:] >= 0)


def time_set_aside(services: Spans, rank: Ints, machines: int) -> Floats:
    """How long each of a server's jobs was interrupted, between its start and its end.

    While more jobs are under way than there are machines, those of the highest `rank` are taken to
    be set aside.
    """
    times, jobs = np.r_[services.ends, services.starts], len(rank)
    order = np.argsort(times, kind="stable")
    aside = [0.0] * jobs
    ranks, under_way, before = rank.tolist(), set[int](), 0.0
    for event, now in zip(order.tolist(), times[order].tolist(), strict=True):
        if len(under_way) > machines and now < np.inf:
            for k in sorted(under_way, key=ranks.__getitem__)[machines:]:
                aside[k] += now - before
        under_way ^= {event % jobs}  # its start adds a job, and its end removes it
        before = now
    return np.array(aside)
