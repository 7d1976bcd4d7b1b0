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


class Visit(NamedTuple):
    rows: list[Row]

    @property
    def last(self):
        return self.rows[-1]

    @property
    def wait_ended(self):
        return self.last.ended if self.rows[0].started is None else self.rows[0].started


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
        )

    def details(self, row):
        return self.network.floor.of_class(row.job_class)

    def activity(self, row):
        names = self.network.classes[row.job_class], self.network.servers[row.server]
        return self.network.activities.index(names)

    def on_shift(self, server, time):
        return self.network.rates_at(time + TOLERANCE)[1][server]

    def in_use(self, server, time):
        """The machines at work just after a time."""
        return sum(
            batch[0].started <= time + TOLERANCE < batch[0].ended
            for (j, _), batches in self.batches.items()
            if j == server
            for batch in batches
        )

    def moments(self, server):
        """The times at which a server's machines in use or on shift may change."""
        rows = [row for row in self.rows if row.server == server]
        times = {row.started for row in rows} | {row.ended for row in rows}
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
            times = [visit.last.arrived]
            for row in visit.rows:
                times += [row.ended] if row.started is None else [row.started, row.ended]
            assert all(a <= b + TOLERANCE for a, b in pairwise(times)), visit
            assert visit.last.outcome != "interrupted", visit
            if visit.last.outcome == "gave up":
                assert len(visit.rows) == 1 and log.details(visit.last).patience
        last = visits[-1].last
        details = log.details(last)
        is_done = last.ended + details.overlap + details.delay < log.result.horizon
        if last.outcome == "served" and is_done and not details.delay_scv:
            assert routing.staying[last.job_class] < 1, "a job left its route"


def check_machines(log):
    for (server, machine), batches in log.batches.items():
        assert 1 <= machine <= log.network.most_machines[server]
        for before, after in pairwise(batches):
            assert before[0].ended <= after[0].started + TOLERANCE, "a machine has two jobs"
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
                assert log.in_use(server, time) <= log.on_shift(server, time), (server, time)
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
            waits = other.last.arrived <= row.started < other.wait_ended - TOLERANCE
            assert not (waits and other.last.job_class == row.job_class), (row, other)


def check_no_idling(log):
    """Under a rule that never idles, a job waits only while all who could take it are busy."""
    network = log.network
    for visit in (visit for visits in log.visits.values() for visit in visits):
        first, details = visit.rows[0], log.details(visit.rows[0])
        middle = (first.arrived + visit.wait_ended) / 2
        if details.batch_size > 1 or details.same_machine_as or middle < first.arrived + 1e-5:
            continue
        for server in network.server[network.activity_class == first.job_class].tolist():
            limits = network.floor.of_server(server)
            if not limits.has_outages and limits.minimum_run == 1:
                assert log.in_use(server, middle) >= log.on_shift(server, middle), visit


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
            beyond = result.utilisation.mean[server] + in_setups - busy / on_shift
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
            elif visit.last.outcome == "gave up" or not is_in_time:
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
        left = {"served": last.ended + details.overlap + details.delay, "gave up": last.ended}.get(
            last.outcome, math.inf
        )
        if min(abs(left - result.warmup), abs(left - result.horizon)) < TOLERANCE:
            return  # rounding decides on which side it falls
        if left < result.warmup:
            continue
        unfinished += left > result.horizon
        if last.outcome != "gave up":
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
