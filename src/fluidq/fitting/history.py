"""What happened, by a log: its visits, with their classes, servers and machines."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fluidq.fitting.classes import with_classes
from fluidq.fitting.machines import Readings, closed_hours, read_machines
from fluidq.fitting.priorities import priority_ranks
from fluidq.fitting.servers import batch_sizes, find_servers, time_set_aside, without_overlaps
from fluidq.fitting.spans import Spans
from fluidq.fitting.visits import Skipped, Visits, groups, joined, steps_of, visits_of
from fluidq.fitting.week import Clock
from fluidq.fitting.window import Window
from fluidq.formats.event_logs.reading import EventLog
from fluidq.formats.tables.units import HOUR
from fluidq.network.checks import check_size
from fluidq.network.durations import seconds_in
from fluidq.support.arrays import Floats, Ints

# Past this share of its jobs starting with every machine taken, a server is said to interrupt.
_LEAST_INTERRUPTED_SHARE = 0.01
# A named machine with this many jobs under way at once is no single machine, but a ward or a team.
_MOST_UNDER_WAY = 20
# Hours are counted one by one, so a longer log, of over a century, has no pattern by the hour.
_MOST_HOURS = 1e6


class ServerHistory(NamedTuple):
    """`services` are those of its jobs or batches, and `batches` their sizes."""

    machines: Readings
    services: Spans
    batches: Ints


@dataclass(frozen=True, eq=False)
class History:
    """
    Attributes:
        server: For each visit.
        pooled: The resources of each server that was made of several.
        servers: By position, for those that ever took any time.
        ranks: The classes' priorities, if some overtook others.
        is_preemptive: Whether jobs were set aside.
        interrupting: The servers whose interruptions the log does not show, and were inferred.
    """

    log: EventLog
    skipped: list[Skipped]
    visits: Visits
    window: Window
    clock: Clock | None
    classes: list[str]
    server: Ints
    server_names: list[str]
    pooled: dict[str, list[str]]
    servers: dict[int, ServerHistory]
    ranks: Ints | None
    is_preemptive: bool
    interrupting: list[str]

    @property
    def has_arrival_times(self) -> bool:
        return not np.isnan(self.log.times.arrived).all()


def history_of(log: EventLog) -> History:
    rows, skipped = visits_of(log)
    steps = steps_of(log).names
    check_size(len(steps))
    found = find_servers(log, rows, steps)
    rows, classes = with_classes(rows, log, steps)
    visits = joined(rows, log)
    window = Window.of(visits)
    clock = None if window.is_whole else _clock(log, window)
    server = found.server[visits.index]
    ranks = priority_ranks(visits, server, len(classes))

    servers, interrupting, work = {}, [], visits.work.copy()
    shows_interruptions = len(visits.job) < len(rows.job)
    rows_at = groups(found.server[rows.index], len(found.names), among=rows.work > 0)
    for j, places in enumerate(groups(server, len(found.names))):
        if not len(rows_at[j]):
            continue
        served = rows.select(rows_at[j])
        machine = found.machine[served.index]
        named = _named_machines(log, served, machine)
        servers[j] = _server_history(served, visits.select(places), machine, named, clock)
        if named and not shows_interruptions and _interrupts(servers[j], named):
            work[rows_at[j]] -= _time_set_aside(served, ranks, named)  # here each row is a visit
            interrupting.append(found.names[j])
    return History(
        log=log,
        skipped=skipped,
        visits=replace(visits, work=work.clip(min=0)),
        window=window,
        clock=clock,
        classes=classes,
        server=server,
        server_names=found.names,
        pooled=found.pooled,
        servers=servers,
        ranks=ranks,
        is_preemptive=shows_interruptions or bool(interrupting),
        interrupting=interrupting,
    )


def _clock(log: EventLog, window: Window) -> Clock | None:
    seconds = seconds_in(log.times.unit)
    if seconds is None or (window.end - window.start) * seconds > _MOST_HOURS * HOUR:
        return None
    return Clock(HOUR / seconds)


def _named_machines(log: EventLog, served: Visits, machine: Ints) -> int | None:
    """How many machines a server has, if the log names the one of each of its rows."""
    if not (log.server.names and log.machine.names) or (machine[served.is_served] < 0).any():
        return None
    named = len(np.unique(machine[machine >= 0]))
    under_way = served.services.count_at(served.started).max()
    return named if under_way <= _MOST_UNDER_WAY * named else None


def _server_history(
    served: Visits, visits: Visits, machine: Ints, named: int | None, clock: Clock | None
) -> ServerHistory:
    """`served` are the server's rows that took time, and `machine` has an entry for each."""
    sizes = batch_sizes(machine, served.services)
    leads_batch = sizes > 0
    services = without_overlaps(machine[leads_batch], served.select(leads_batch).services)
    # A job may wait for its batch to fill, beside an idle machine.
    waited = (visits.left_queue > visits.arrived) & (sizes.max() == 1)
    waits = Spans(visits.arrived[waited], visits.left_queue[waited])
    readings = read_machines(services, waits, named, clock)
    if clock is not None:
        is_open = ~closed_hours(services.starts, visits, clock)
        readings = Readings(*(machines * is_open for machines in readings))
    return ServerHistory(readings, services, sizes[leads_batch])


def _interrupts(server: ServerHistory, machines: int) -> bool:
    under_way = server.services.count_at(server.services.starts)
    is_single = server.batches.max() == 1
    return bool(is_single and np.mean(under_way > machines) > _LEAST_INTERRUPTED_SHARE)


def _time_set_aside(served: Visits, ranks: Ints | None, machines: int) -> Floats:
    """One machine works on the job that started last. Several keep those of the highest classes."""
    if ranks is None or machines == 1:
        order = np.argsort(-served.started)
    else:
        order = np.lexsort((served.started, ranks[served.step]))
    return time_set_aside(served.services, np.argsort(order), machines)
