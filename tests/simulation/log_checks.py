"""What must hold of any job log. The checks trust only the log and the network."""

import csv
import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest

from fluidq.dispatch.baselines import BASELINES
from fluidq.network.floor import setup_of
from fluidq.network.limits import work_ahead

TOLERANCE = 1e-7


class Row(NamedTuple):
    """One unbroken stretch of a job on a machine, or a wait that led to none."""

    job: int
    product: str
    job_class: int
    server: int | None
    machine: int | None
    entered: float
    due: float | None
    arrived: float
    started: float | None
    ended: float  # the horizon, if it had not
    outcome: str
    admitted: float | None  # to its queue


class Visit(NamedTuple):
    rows: list[Row]

    @property
    def last(self):
        return self.rows[-1]

    @property
    def wait_ended(self):
        return self.last.ended if self.rows[0].started is None else self.rows[0].started

    @property
    def left_gate(self):
        return self.last.ended if self.last.admitted is None else self.last.admitted


class Log:
    def __init__(self, path, result, options):
        self.network, self.result, self.options = result.network, result, options
        with path.open(newline="") as file:
            self.rows = [self._row(cells) for cells in csv.DictReader(file)]
        self.visits = defaultdict(list)
        for row in self.rows:
            visits = self.visits[row.job]
            if not visits or visits[-1].last.outcome != "interrupted":
                visits.append(Visit([]))
            visits[-1].rows.append(row)
        # For each machine, the jobs that it worked on together, in order of time
        batches = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            if row.machine is not None:
                batches[row.server, row.machine][
                    row.started, row.ended, row.outcome != "interrupted"
                ].append(row)
        self.batches = {
            machine: [rows for _, rows in sorted(by_time.items())]
            for machine, by_time in batches.items()
        }
        self.all_visits = [visit for visits in self.visits.values() for visit in visits]
        self.arrivals = [
            visits[0] for job, visits in self.visits.items() if job > self.network.initial.sum()
        ]
        # For each row that ended on a machine, when its job left it
        self.left = {id(row): row.ended for row in self.rows}
        for visits in self.visits.values():
            for before, after in pairwise(visits):
                if not (self.details(before.last).overlap or self.details(before.last).delay):
                    self.left[id(before.last)] = after.left_gate
        self.stretches = defaultdict(list)  # for each server: start, end of work, and end of use
        for (server, _), batches in self.batches.items():
            self.stretches[server] += [(b[0].started, b[0].ended, self.freed(b)) for b in batches]

    def _row(self, cells):
        def number(key, kind=float):
            return kind(cells[key]) if cells[key] else None

        network, ended = self.network, number("ended")
        return Row(
            job=int(cells["job"]),
            product=cells["product"],
            job_class=network.classes.index(cells["class"]),
            server=network.servers.index(cells["server"]) if cells["server"] else None,
            machine=number("machine", int),
            entered=number("entered"),
            due=number("due"),
            arrived=number("arrived"),
            started=number("started"),
            ended=self.result.horizon if ended is None else ended,
            outcome=cells["outcome"],
            admitted=number("admitted" if "admitted" in cells else "arrived"),
        )

    def freed(self, batch):
        return max(self.left[id(row)] for row in batch)

    def servers_of(self, job_class):
        return self.network.server[self.network.activity_class == job_class].tolist()

    def details(self, row):
        return self.network.floor.of_class(row.job_class)

    def activity(self, row):
        names = self.network.classes[row.job_class], self.network.servers[row.server]
        return self.network.activities.index(names)

    def on_shift(self, server, time):
        return self.network.rates_at(time + TOLERANCE)[1][server]

    def in_use(self, server, time):
        """The machines at work or blocked just after a time."""
        return sum(start <= time + TOLERANCE < end for start, _, end in self.stretches[server])

    def blocked(self, server, time):
        return sum(start <= time + TOLERANCE < end for _, start, end in self.stretches[server])

    def on_floor(self, time):
        """The visit of each job that is on the floor just after a time, if delays are fixed."""
        present = []
        for visits in self.visits.values():
            first, now = visits[0].last, time + TOLERANCE
            if first.admitted is not None and first.admitted <= now:
                visit = [visit for visit in visits if visit.last.arrived <= now][-1]
                details, last = self.details(visit.last), visit.last
                after = details.overlap + details.delay if last.outcome == "served" else 0
                if now < last.ended + after:
                    present.append(visit)
        return present

    def moments(self, server):
        """The times at which a server's machines in use or on shift may change."""
        rows = [row for row in self.rows if row.server == server]
        times = {row.started for row in rows} | {row.ended for row in rows}
        times |= {self.left[id(row)] for row in rows}
        times |= set(self.network.change_times(self.result.horizon).tolist())
        return sorted(time for time in times if time < self.result.horizon - 2 * TOLERANCE)

    def measured(self, start, end):
        return max(min(end, self.result.horizon) - max(start, self.result.warmup), 0)


def check_log(path, result, policy, options):
    log = Log(path, result, options)
    check_routes(log)
    check_machines(log)
    check_shifts(log)
    check_ties(log)
    setup_time = check_work(log)
    check_order(log)
    if isinstance(policy, list) or (policy in BASELINES and policy != "MaxPressure"):
        check_no_idling(log)
    check_buffers(log)
    if not log.network.floor.has("delay_scv"):
        check_release(log)
    if result.deadlocks:
        assert result.unstable and np.isnan(result.cost.mean)
        return
    check_limit_figures(log)
    check_machine_figures(log, setup_time)
    check_class_figures(log)
    if not log.network.floor.has("delay_scv"):
        check_job_figures(log)


def check_routes(log):
    network, routing = log.network, log.network.routing
    assert sorted(log.visits) == list(range(1, len(log.visits) + 1)), "a job is lost"
    links = set(zip(routing.source.tolist(), routing.target.tolist(), strict=True))
    for job, visits in log.visits.items():
        first = visits[0].last
        if job > network.initial.sum():
            assert network.rates_at(first.arrived + TOLERANCE)[0][first.job_class] > 0, first
        for before, after in pairwise(visit.last for visit in visits):
            details, gap = log.details(before), after.arrived - before.ended
            assert before.outcome == "served" and (before.job_class, after.job_class) in links
            assert gap >= details.overlap - TOLERANCE
            assert details.delay_scv or gap == pytest.approx(details.overlap + details.delay)
        for visit in visits:
            times = [visit.last.arrived, visit.left_gate]
            for row in visit.rows:
                times += [row.ended] if row.started is None else [row.started, row.ended]
            assert all(a <= b + TOLERANCE for a, b in pairwise(times)), visit
            assert visit.last.outcome != "interrupted", visit
            if visit.last.outcome == "gave up":
                assert len(visit.rows) == 1 and log.details(visit.last).patience
                if log.details(visit.last).patience_scv == 0:
                    waited = visit.last.ended - visit.last.arrived
                    assert waited == pytest.approx(log.details(visit.last).patience)
            if visit.last.outcome == "lost":
                assert len(visits) == 1 and times[-1] == pytest.approx(first.arrived)
        last = visits[-1].last
        details = log.details(last)
        is_done = last.ended + details.overlap + details.delay < log.result.horizon
        if last.outcome == "served" and is_done and not details.delay_scv:
            assert routing.staying[last.job_class] < 1, "a job left its route"


def check_machines(log):
    for (server, machine), batches in log.batches.items():
        assert 1 <= machine <= log.network.most_machines[server]
        for before, after in pairwise(batches):
            assert log.freed(before) <= after[0].started + TOLERANCE, "a machine has two jobs"
        for batch in batches:
            details = log.details(batch[0])
            assert (
                (details.min_batch_size or details.batch_size) <= len(batch) <= details.batch_size
            )
            assert len({log.details(row).batch_family or row.job_class for row in batch}) == 1
    if log.options["preemptive"] is False:
        for row in log.rows:
            if row.outcome == "interrupted":
                server = log.network.floor.of_server(row.server)
                assert server.time_to_failure or server.shift_end in ("pause", "hand_over"), row


def check_shifts(log):
    """Only a machine that may finish its job stays on, and then it starts no other."""
    resumed = {id(row) for visits in log.visits.values() for v in visits for row in v.rows[1:]}
    for server in log.network.machine_schedules:
        details = log.network.floor.of_server(server)
        may_finish = details.shift_end == "finish"
        if details.shift_end is None:
            may_finish = log.options["preemptive"] is not True
        starts = {
            row.started
            for row in log.rows
            if row.server == server and not (details.time_to_failure and id(row) in resumed)
        }
        for time in log.moments(server):
            if time in starts or not may_finish:
                most = max(log.on_shift(server, time), log.blocked(server, time))
                assert log.in_use(server, time) <= most, (server, time)
        if details.shift_end == "pause" and log.options["preemptive"] is False:
            for visit in (visit for visits in log.visits.values() for visit in visits):
                if visit.rows[0].server == server:
                    assert len({row.machine for row in visit.rows} - {None}) == 1, visit


def check_ties(log):
    classes = log.network.classes
    for visits in log.visits.values():
        machine_at = {}
        for row in (row for visit in visits for row in visit.rows if row.machine is not None):
            earlier = log.details(row).same_machine_as
            while earlier is not None and earlier not in machine_at:
                earlier = log.network.floor.of_class(classes.index(earlier)).same_machine_as
            assert earlier is None or machine_at[earlier] == row.machine, row
            machine_at[classes[row.job_class]] = row.machine


def check_work(log):
    """With fixed times, a job gets the time that it needs. Returns each server's time in setups."""
    network, work, setup_time = log.network, {}, defaultdict(float)
    for (server, _), batches in log.batches.items():
        table, setup, setup_left = network.floor.of_server(server).setup_times, None, 0.0
        for batch in batches:
            first, in_setup = batch[0], 0.0
            if needed := setup_of(network, first.job_class):
                if needed != setup:
                    setup_left = table.get(setup, {}).get(needed, log.details(first).setup_time)
                setup, in_setup = needed, min(setup_left, first.ended - first.started)
                setup_left -= in_setup
                setup_time[server] += log.measured(first.started, first.started + in_setup)
            for row in batch:
                work[id(row)] = first.ended - first.started - in_setup
            is_fixed = not any(network.service_scv[row.job_class] for row in batch)
            is_whole = all(Visit([row]) in log.visits[row.job] for row in batch)
            if is_fixed and is_whole and first.outcome == "served":
                longest = max(network.service_time[log.activity(row)] for row in batch)
                assert work[id(first)] == pytest.approx(longest), batch
    for visit in (visit for visits in log.visits.values() for visit in visits):
        last = visit.last
        if network.service_scv[last.job_class] or log.details(last).batch_size > 1:
            continue
        done = sum(
            work.get(id(row), row.ended - row.started) / network.service_time[log.activity(row)]
            for row in visit.rows
            if row.started is not None
        )
        assert done == pytest.approx(1) if last.outcome == "served" else done < 1, visit
    return setup_time


def check_order(log):
    """No job starts while one of its class with a higher priority could."""
    priority = {product.name: product.priority for product in log.network.floor.products}
    visits = [visit for visits in log.visits.values() for visit in visits]
    urgent = [visit for visit in visits if priority.get(visit.last.product, 0) > 0]
    for row in (visit.rows[0] for visit in visits if priority.get(visit.last.product, 0) == 0):
        if row.started is None or log.details(row).same_machine_as:
            continue
        for other in urgent:
            # A flexible server decides before it makes room for another job.
            is_late = log.network.is_flexible and log.network.floor.has("buffer_size")
            waits = (
                other.left_gate + is_late * TOLERANCE <= row.started < other.wait_ended - TOLERANCE
            )
            assert not (waits and other.last.job_class == row.job_class), (row, other)


def check_no_idling(log):
    """Under a rule that never idles, a job waits only while all who could take it are busy."""
    network = log.network
    for visit in (visit for visits in log.visits.values() for visit in visits):
        first, details = visit.rows[0], log.details(visit.rows[0])
        middle = (visit.left_gate + visit.wait_ended) / 2
        if details.batch_size > 1 or details.same_machine_as or middle < visit.left_gate + 1e-5:
            continue
        for server in network.server[network.activity_class == first.job_class].tolist():
            limits = network.floor.of_server(server)
            if not limits.has_outages and limits.minimum_run == 1:
                assert log.in_use(server, middle) >= log.on_shift(server, middle), visit


def has_room(log, job_class, time):
    """Whether some server surely has a place for a job, just after a time."""
    now = time + TOLERANCE
    for server in log.servers_of(job_class):
        details = log.network.floor.of_server(server)
        if details.buffer_size is None:
            return True
        served = log.network.activity_class[log.network.server == server].tolist()
        waiting = sum(
            visit.last.job_class in served
            and not any(
                row.started is not None and row.started <= now < row.ended for row in visit.rows
            )
            for visit in log.all_visits
            if visit.left_gate <= now < visit.last.ended
        )
        idle = 0 if details.has_outages else log.on_shift(server, time) - log.in_use(server, time)
        if waiting < details.buffer_size + max(idle, 0):
            return True
    return False


def check_buffers(log):
    """A job is lost or blocked only for want of room, and none gets into a full server."""
    network = log.network
    if not network.floor.has("buffer_size"):
        return
    for visits in log.visits.values():
        if visits[0].last.outcome == "lost" and visits[0].last.ended < log.result.horizon - 1e-5:
            assert not has_room(log, visits[0].last.job_class, visits[0].last.ended), visits
        for visit in visits[1:]:
            if visit.left_gate > visit.last.arrived + 1e-5:
                for time in visit.last.arrived, (visit.last.arrived + visit.left_gate) / 2:
                    assert not has_room(log, visit.last.job_class, time), visit
    for server, details in network.floor.servers.items():
        served = network.activity_class[network.server == server].tolist()
        if details.buffer_size is None or any(len(log.servers_of(i)) > 1 for i in served):
            continue
        batch = max((network.floor.of_class(i).batch_size for i in served), default=1)
        most = details.buffer_size + batch * network.most_machines[server]
        here = [v.last for v in log.all_visits if v.last.job_class in served]
        stays = [(r.admitted, log.left[id(r)]) for r in here if r.admitted is not None]
        initial = network.initial[served].sum()
        for time, _ in stays:
            assert sum(a <= time + TOLERANCE < b for a, b in stays) <= max(most, initial), time


def check_release(log):
    """An arrival is released only below the caps, and waits only for them or for room."""
    network, cap = log.network, log.result.experiment.wip_cap
    if not log.result.experiment.controls_release:
        return
    caps = {j: s.workload_cap for j, s in network.floor.servers.items() if s.workload_cap}
    ahead = {j: work_ahead(network, j) for j in caps}

    def workload(j, present, time):
        """A job in its delay has had its service."""
        return sum(
            ahead[j][int(v.last.ended <= time + TOLERANCE)][v.last.job_class] for v in present
        )

    for visit in log.arrivals:
        i, time = visit.last.job_class, visit.last.admitted
        limiting = [j for j in caps if ahead[j][0][i] > 0]
        if time is not None and time < log.result.horizon - 1e-5:
            present = log.on_floor(time)
            assert len(present) <= cap, visit
            for j in limiting:
                assert workload(j, present, time) - ahead[j][0].max() < caps[j], visit
        if visit.left_gate > visit.last.arrived + 1e-5:
            time = (visit.last.arrived + visit.left_gate) / 2
            present = log.on_floor(time)
            is_overworked = any(workload(j, present, time) > caps[j] - 1e-6 for j in limiting)
            assert len(present) >= cap or is_overworked or not has_room(log, i, time), visit


def check_deadlock_lasts(longer, result):
    """The jobs at its servers never move, in a longer run on the same random numbers."""
    (deadlock,) = result.deadlocks.values()
    servers = [result.network.servers.index(name) for name in deadlock.servers]
    since = deadlock.time if deadlock.is_circular else result.horizon
    assert 0 <= deadlock.time <= result.horizon and servers
    for row in longer.rows:
        assert row.server not in servers or row.started <= since + TOLERANCE, (deadlock, row)


def check_limit_figures(log):
    result = log.result
    duration = result.horizon - result.warmup
    outside = sum(log.measured(visit.last.arrived, visit.left_gate) for visit in log.arrivals)
    assert result.jobs.mean - result.wip.mean == pytest.approx(outside / duration, abs=1e-9)
    if not result.warmup and log.visits:
        lost = sum(row.outcome == "lost" for row in log.rows)
        assert result.lost.mean == pytest.approx(lost / len(log.visits))
        if len(log.visits) > lost:
            wait = outside / (len(log.visits) - lost)
            assert result.release_wait.mean == pytest.approx(wait, abs=1e-9)


def check_machine_figures(log, setup_time):
    result, network = log.result, log.network
    for server, name in enumerate(network.servers):
        if server in network.floor.unlimited:
            continue
        times = [*log.moments(server), result.horizon]
        on_shift, overtime, occupancy = 0.0, 0.0, np.zeros(network.most_machines[server] + 1)
        for start, end in pairwise(times):
            time, in_use = log.measured(start, end), log.in_use(server, start)
            on_shift += time * log.on_shift(server, start)
            overtime += time * max(in_use - log.on_shift(server, start), 0)
            occupancy[in_use] += time / (result.horizon - result.warmup)
        shares = result.occupancy[name]
        assert occupancy[: len(shares)] == pytest.approx(shares, abs=1e-6)
        if on_shift > 0:
            assert result.overtime.mean[server] == pytest.approx(overtime / on_shift, abs=1e-6)
            in_setups = setup_time[server] / on_shift
            assert result.setup_share.mean[server] == pytest.approx(in_setups, abs=1e-6)
            busy = occupancy @ np.arange(len(occupancy)) * (result.horizon - result.warmup)
            blocked = sum(log.measured(*times) for _, *times in log.stretches[server])
            assert result.blocked.mean[server] == pytest.approx(blocked / on_shift, abs=1e-6)
            beyond = result.utilisation.mean[server] + in_setups - (busy - blocked) / on_shift
            assert beyond > -1e-6 and (beyond < 1e-6 or network.floor.has("overlap"))


def check_class_figures(log):
    """Little's law, the cost of waiting and the service levels."""
    result, network = log.result, log.network
    duration, waiting_cost = result.horizon - result.warmup, 0.0
    for i in range(len(network.classes)):
        details = network.floor.of_class(i)
        visits = [v for visits in log.visits.values() for v in visits if v.last.job_class == i]
        after = details.overlap + details.delay
        job_time = sum(
            log.measured(row.arrived, row.ended + (after if row.outcome == "served" else 0))
            for row in (visit.last for visit in visits)
        )
        if not details.delay_scv:
            assert result.queue_lengths.mean[i] == pytest.approx(job_time / duration, abs=1e-9)
        waited = sum(log.measured(visit.last.arrived, visit.wait_ended) for visit in visits)
        waiting_cost += details.waiting_cost * waited / duration
        if details.service_level is None or result.warmup:
            continue
        outcomes = []
        for visit in visits:
            is_in_time = (
                visit.wait_ended - visit.last.arrived <= details.service_level.within + 1e-9
            )
            if visit.rows[0].started is not None:
                outcomes.append(is_in_time)
            elif visit.last.outcome in ("gave up", "lost") or not is_in_time:
                outcomes.append(False)
        level = np.mean(outcomes) if outcomes else math.nan
        assert result.service_level.mean[i] == pytest.approx(level, nan_ok=True)
    assert result.waiting_cost.mean == pytest.approx(waiting_cost, abs=1e-9)


def check_job_figures(log):
    """Jobs are conserved, and the figures of whole routes follow from their first and last rows."""
    result, network = log.result, log.network
    costs = {product.name: product.tardiness_cost for product in network.floor.products}
    finished, unfinished, job_time, tardiness_cost, on_time = 0, 0, 0.0, 0.0, []
    for visits in log.visits.values():
        last, details = visits[-1].last, log.details(visits[-1].last)
        after = {"served": details.overlap + details.delay, "gave up": 0, "lost": 0}
        left = last.ended + after.get(last.outcome, math.inf)
        if min(abs(left - result.warmup), abs(left - result.horizon)) < TOLERANCE:
            return  # rounding decides on which side it falls
        if left < result.warmup:
            continue
        unfinished += left > result.horizon
        if last.outcome not in ("gave up", "lost"):
            finished += left < result.horizon
            job_time += log.measured(last.entered, left)
        if last.due is not None:
            tardiness_cost += costs[last.product] * log.measured(last.due, left)
            if left < result.horizon or last.due < result.horizon - 1e-9:
                on_time.append(last.outcome == "served" and left <= last.due + 1e-9)
    duration = result.horizon - result.warmup
    assert result.unfinished.mean == unfinished
    assert result.throughput.mean == pytest.approx(finished / duration)
    assert not finished or result.time_in_system.mean == pytest.approx(job_time / finished)
    assert result.tardiness_cost.mean == pytest.approx(tardiness_cost / duration, abs=1e-9)
    assert not on_time or result.on_time.mean == pytest.approx(np.mean(on_time))
