"""What happened, by a log: its visits, with their classes, servers and machines."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fluidq.fitting.classes import with_classes
from fluidq.fitting.machines import Readings, closed_hours, count_at, read_machines
from fluidq.fitting.priorities import priority_ranks
from fluidq.fitting.servers import (
    Servers,
    batch_sizes,
    find_servers,
    time_set_aside,
    without_overlaps,
)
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
# With this many times more jobs under way than machines, the machines are no single ones.
_MOST_UNDER_WAY = 20
# Hours are counted one by one, so a longer log, of over a century, has no pattern by the hour.
_MOST_HOURS = 1e6


class ServerHistory(NamedTuple):
    """`services` are the starts and ends of its jobs or batches, and `batches` their sizes."""

    machines: Readings
    services: tuple[Floats, Floats]
    batches: Ints


@dataclass(frozen=True, eq=False)
class History:
    """
    Attributes:
        server: For each visit.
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
    has_stretches = len(visits.job) < len(rows.job)
    rows_at = groups(np.where(rows.work > 0, found.server[rows.index], -1), len(found.names))
    for j, places in enumerate(groups(server, len(found.names))):
        if not len(rows_at[j]):
            continue
        served = rows.select(rows_at[j])
        most = _named_machines(log, found, served)
        servers[j] = _server_history(served, visits.select(places), found, most, clock)
        if most and not has_stretches and _interrupts(servers[j], most):
            work[rows_at[j]] -= _time_set_aside(served, ranks, most)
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
        is_preemptive=has_stretches or bool(interrupting),
        interrupting=interrupting,
    )


def _clock(log: EventLog, window: Window) -> Clock | None:
    seconds = seconds_in(log.times.unit)
    if seconds is None or (window.end - window.start) * seconds > _MOST_HOURS * HOUR:
        return None
    return Clock(HOUR / seconds)


def _named_machines(log: EventLog, found: Servers, served: Visits) -> int | None:
    """How many machines a server has, if the log names the one of each of its rows."""
    units = found.unit[served.index]
    if not (log.server.names and log.machine.names) or (units[served.is_served] < 0).any():
        return None
    named = len(np.unique(units[units >= 0]))
    under_way = count_at(served.started, *_spans(served)).max()
    return named if under_way <= _MOST_UNDER_WAY * named else None


def _spans(served: Visits) -> tuple[Floats, Floats]:
    return served.started, np.where(served.is_open, np.inf, served.ended)


def _server_history(
    served: Visits, visits: Visits, found: Servers, most: int | None, clock: Clock | None
) -> ServerHistory:
    started, ended = _spans(served)
    sizes = batch_sizes(found.unit[served.index], started, ended)
    unit = found.unit[served.index]
    services = without_overlaps(unit[sizes > 0], started[sizes > 0], ended[sizes > 0])
    left_queue = np.where(visits.gave_up, visits.ended, visits.started)
    # A job may wait for its batch to fill, beside an idle machine.
    waited = (left_queue > visits.arrived) & (sizes.max() == 1)
    waits = visits.arrived[waited], left_queue[waited]
    readings = read_machines(services, waits, most, clock)
    if clock is not None:
        is_open = ~closed_hours(services[0], visits, clock)
        readings = Readings(*(machines * is_open for machines in readings))
    return ServerHistory(readings, services, sizes[sizes > 0])


def _interrupts(server: ServerHistory, machines: int) -> bool:
    under_way = count_at(server.services[0], *server.services)
    is_single = server.batches.max() == 1
    return bool(is_single and np.mean(under_way > machines) > _LEAST_INTERRUPTED_SHARE)


def _time_set_aside(served: Visits, ranks: Ints | None, machines: int) -> Floats:
    """One machine works on the job that started last. Several keep those of the highest classes."""
    if ranks is None or machines == 1:
        order = np.argsort(-served.started)
    else:
        order = np.lexsort((served.started, ranks[served.step]))
    return time_set_aside(*_spans(served), np.argsort(order), machines)
