"""From an experiment and a rule to the arrays of a run."""

from collections import defaultdict

import numpy as np

from fluidq.dispatch.base import batch_sizes
from fluidq.dispatch.table import Table, classes_scored_on, new_matching
from fluidq.network import Network
from fluidq.network.floor import Product
from fluidq.network.limits import can_block, feeds_buffer
from fluidq.network.products import Routes, log_weights, products_of, sources_of
from fluidq.simulation import state
from fluidq.simulation.calendar import new_calendar
from fluidq.simulation.experiment import Experiment
from fluidq.simulation.floor import (
    floor_state,
    machines_with_clocks,
    preempting,
    selecting,
    with_gates,
)
from fluidq.simulation.histogram import new_histograms
from fluidq.simulation.named_streams import NamedStreams
from fluidq.simulation.run import Run
from fluidq.simulation.state import MOST_GROWTH, NONE, FloorState, SimulationState
from fluidq.simulation.variates import STREAM, class_streams, seeded
from fluidq.support.arrays import Floats, Indices, Ints, Records, enlarged

# The occupancy of an unlimited server is told apart up to so many jobs.
_MOST_OCCUPANCY = 100_000
_NO_STREAMS = np.zeros((0, 2), STREAM)


class RunTemplate:
    """What the runs of one rule in one experiment have in common."""

    def __init__(self, experiment: Experiment, table: Table) -> None:
        network, backlog = experiment.network, experiment.state
        routes, sources = Routes.of(network), sources_of(network)
        self.experiment, self.table = experiment, _feeding_batches(network, table)
        self.products = products_of(network, np.union1d(sources, routes.entry[backlog > 0]))
        self.dated = np.array([product.lead_time is not None for product in self.products])
        self._streams, samples = class_streams(network)

        servers = _servers(experiment, table)
        is_capped, self._floor = experiment.wip_cap < np.inf, None
        needs_floor = servers["selects"].any() or network.floor.servers or is_capped
        if needs_floor or not network.floor.is_plain:
            self._floor = floor_state(network, table)
        self._seeded = seeded
        if experiment.named_streams:
            self._seeded = NamedStreams(network, self._streams, self._floor).seeded
        first_dependent, dependents = _dependents(network, table, servers)
        classes = _classes(network, table, servers, first_dependent)
        products = _products(network, self.products, routes, classes)
        self._records = _first_records(network, self.products, products, routes, backlog)
        gate_records = 0
        if self._floor is not None and (is_capped or network.floor.limit_keys):
            self._floor = with_gates(self._floor, network, is_capped, len(self._records))
            gate_records = len(self._floor.gates) + 1
            self._records = np.r_[self._records, _empty_queues(len(self._records), gate_records)]

        machines, clocks = int(servers["machines"].sum()), _clocks(servers, sources)
        clock_count = len(clocks) + 1 + (machines if network.floor.has_outages else 0)
        self._fixed = {
            "routes": _routes(network, experiment.named_streams),
            "samples": samples,
            "changes": _changes(network, {i: machines + k for k, i in enumerate(sources)}),
            "leaders": np.unique(servers["leader"][servers["machines"] > 0]),
            "members": np.argsort(network.server_group, kind="stable").astype(np.uint32),
            "dependents": dependents,
        }
        with_targets = len(classes) if experiment.objective.has_service_levels else 0
        self._changing = {
            "run": _run(experiment, machines, clock_count, gate_records),
            "jobs": np.zeros(len(classes)),
            "classes": classes,
            "activities": _activities(network),
            "servers": servers,
            "clocks": clocks,
            "calendar": new_calendar(clock_count),
            "products": products,
            "pending": np.zeros(len(servers) + 1, np.uint32),
            "service_levels": np.zeros((with_targets, experiment.intervals), state.SERVICE_LEVEL),
        }

    @property
    def preempts(self) -> bool:
        """Whether some server may set a job aside for another."""
        return bool(self._changing["servers"]["preempts"].any())

    def start(
        self, seed: np.random.SeedSequence, table: Table | None = None, percentiles: bool = False
    ) -> Run:
        """The network at time 0. Another `table` may differ from the first in its weights."""
        table, floor, n = table or self.table, self._floor, len(self.experiment.state)
        run = self._changing["run"][0]
        size = n + run["gate_records"] + run["most_jobs"]  # pages are paid for only when touched
        outages = floor.streams if floor else _NO_STREAMS
        streams, outages = self._seeded(self._streams, outages, seed)
        sim = SimulationState(
            **self._fixed,
            **{name: array.copy() for name, array in self._changing.items()},
            records=enlarged(self._records, size),
            streams=streams,
            occupancy=np.zeros(int((self._changing["servers"]["most_in_use"] + 1).sum())),
            histograms=new_histograms(2 * (n + len(self.products)) if percentiles else 0),
            log=np.zeros(0, state.JOB),
            matching=new_matching(table, n),
            table=table,
        )
        if floor is not None:
            ties = np.full((len(self._records), floor.ties.shape[1]), NONE, np.int32)
            floor = FloorState(*(array.copy() for array in floor))
            floor = floor._replace(streams=outages, ties=enlarged(ties, size))
        return Run(sim, floor)


def _run(experiment: Experiment, machines: int, clock_count: int, gate_records: int) -> Records:
    network, run = experiment.network, np.zeros(1, state.RUN)
    n, jobs = len(network.classes), int(experiment.state.sum())
    run["jobs"], run["entered"], run["most_jobs"] = jobs, jobs, jobs + MOST_GROWTH
    run["moving"] = n if jobs else NONE
    run["fresh_record"], run["spare_record"] = n + jobs + gate_records, NONE
    run["gate_records"], run["arrivals"] = gate_records, n + jobs + gate_records - 1
    run["vacating"], run["wip_cap"] = NONE, experiment.wip_cap
    run["machines"], run["first_job_clock"] = machines, clock_count - n
    run["period"], run["cycle"] = network.period or 0, experiment.cycle
    run["most_logged"] = np.iinfo(np.int64).max
    # A power of 2, which changes no digit of a time
    run["pace"] = 2.0 ** -np.round(np.log2(np.median(network.service_time)))
    jobs_need_clocks = network.floor.unlimited or network.floor.has("overlap", "delay", "patience")
    run["room"] = 0 if jobs_need_clocks else run["most_jobs"]
    return run


def _feeding_batches(network: Network, table: Table) -> Table:
    """No threshold may hold work back from a batch that waits to fill, or both would wait."""
    if not network.floor.has("batch_size"):
        return table
    _, least = batch_sizes(network)
    entries, formulas = table.entries.copy(), table.scores.formulas.copy()
    for limits in entries, formulas:
        needed = least[limits["buffer"]]
        feeds_batch = (limits["buffer"] != limits["job_class"]) & (needed > 1)
        limits["stocks"] += np.where(feeds_batch, needed, 0)
    return table._replace(entries=entries, scores=table.scores._replace(formulas=formulas))


def _products(network: Network, listed: list[Product], routes: Routes, classes: Records) -> Records:
    """Their records, whose places go into `classes`. A lead time is by default the raw time."""
    products, position = np.zeros(len(listed), state.PRODUCT), _positions(network)
    total_share = 0.0
    for p, product in enumerate(listed):
        i = position[product.enters]
        if p == 0 or listed[p - 1].enters != product.enters:
            classes["first_product"][i], total_share = p, 0.0
        classes["stop_product"][i] = p + 1
        total_share += product.share or 0
        products["below"][p] = total_share
        products["priority"][p] = product.priority
        products["lead_time"][p] = product.lead_time or routes.remaining[i]
    last_of_class = classes["stop_product"][classes["stop_product"] > 0] - 1
    products["below"][last_of_class] = 1
    products["log_weight"] = log_weights(network, listed)
    return products


def _first_records(
    network: Network, listed: list[Product], products: Records, routes: Routes, backlog: Floats
) -> Records:
    """The empty queues, and then a chain of the initial jobs, with the classes taking turns.

    A job that no product lists is of its route's largest product, and is on an even pace.
    """
    n, counts, position = len(backlog), backlog.astype(np.int64), _positions(network)
    largest_product, listed_jobs = np.zeros(n, np.int64), defaultdict(list)
    for p in np.argsort([-(product.share or 0) for product in listed], kind="stable")[::-1]:
        largest_product[position[listed[p].enters]] = p
        for class_name, date in listed[p].jobs:
            listed_jobs[position[class_name]].append((date, p))
    job_class, first = np.repeat(np.arange(n), counts), counts.cumsum() - counts
    product, entered = largest_product[routes.entry[job_class]], np.zeros(len(job_class))
    due = products["lead_time"][product] * routes.to_go[job_class]
    for i, dates in listed_jobs.items():
        for k, (date, p) in enumerate(sorted(dates)[: counts[i]], first[i]):
            product[k], due[k], entered[k] = p, date, min(date - products["lead_time"][p], 0)

    order = np.argsort(np.arange(len(job_class)) - first[job_class], kind="stable")
    records = np.zeros(n + len(job_class), state.JOB)
    records[:n], jobs = _empty_queues(0, n), records[n:]
    jobs["job_class"], jobs["product"] = job_class[order], product[order]
    jobs["entered"], jobs["due"] = entered[order], due[order]
    jobs["status"], jobs["activity"] = state.NEW, NONE
    jobs["priority"] = products["priority"][jobs["product"]]
    jobs["number"] = np.arange(len(jobs)) + 1
    jobs["link"] = n + jobs["number"]
    jobs["link"][-1:] = NONE
    return records


def _empty_queues(first: int, count: int) -> Records:
    queues = np.zeros(count, state.JOB)
    queues["link"] = queues["back"] = first + np.arange(count)
    queues["turn"] = queues["priority"] = np.inf
    return queues


def _positions(network: Network) -> dict[str, int]:
    return {name: i for i, name in enumerate(network.classes)}


def _clocks(servers: Records, sources: Ints) -> Records:
    server = np.repeat(np.arange(len(servers)), servers["machines"])
    clocks = np.zeros(len(server) + len(sources), state.CLOCK)
    present = np.arange(len(server)) < servers["off_shift"][server]
    clocks["subject"] = np.r_[np.where(present, state.IDLE, state.OFF_SHIFT), sources]
    clocks["link"] = np.arange(len(clocks)) + 1
    return clocks


def _dependents(network: Network, table: Table, servers: Records) -> tuple[Ints, Indices]:
    """`start` and `leaders`: class i bears on the groups of `leaders[start[i]:start[i + 1]]`."""
    forest, entries, leader = table.forest, table.entries, servers["leader"]
    reads = np.zeros((len(network.classes), len(network.servers)), dtype=bool)
    reads[network.activity_class, leader[network.server]] = True
    reads[entries["buffer"], leader[network.server[entries["activity"]]]] = True
    tree = np.searchsorted(forest.start[forest.root], np.arange(len(forest.feature)), "right") - 1
    reads[forest.feature, leader[tree]] = True
    if table.limit >= 0:
        for j, activities in enumerate(network.server_activities):
            reads[classes_scored_on(table.scores, activities), leader[j]] = True
    reads[:, servers["machines"] == 0] = False
    classes, leaders = np.nonzero(reads)
    return np.searchsorted(classes, np.arange(len(reads) + 1)), leaders.astype(np.uint32)


def _classes(network: Network, table: Table, servers: Records, first_dependent: Ints) -> Records:
    classes, start = np.zeros(len(network.classes), state.CLASS), network.routing.start
    classes["first_choice"] = np.flatnonzero(table.choices["first"])
    classes["first_route"], classes["stop_route"] = start[:-1], start[1:]
    classes["first_dependent"] = first_dependent[:-1]
    classes["stop_dependent"] = first_dependent[1:]
    home = servers[network.server[classes["first_choice"]]]
    _, first, group = np.unique(home["leader"], return_index=True, return_inverse=True)
    classes["queue"] = np.where(home["selects"], first[group], np.arange(len(classes)))
    with np.errstate(divide="ignore"):
        classes["interarrival"] = 1 / network.rates_at(0)[0]
    for i in network.arrival_schedules:
        classes["by_appointment"][i] = network.arrival_scv[i] == 0
    for i, details in network.floor.classes.items():
        if details.service_level is not None:
            classes["target_wait"][i] = details.service_level.within
    return classes


def _activities(network: Network) -> Records:
    activities = np.zeros(len(network.server), state.ACTIVITY)
    activities["job_class"], activities["server"] = network.activity_class, network.server
    activities["service_time"] = network.service_time
    return activities


def _servers(experiment: Experiment, table: Table) -> Records:
    network = experiment.network
    servers, machines = np.zeros(len(network.servers), state.SERVER), machines_with_clocks(network)
    first, on_shift = np.cumsum(machines) - machines, np.minimum(network.rates_at(0)[1], machines)
    servers["machines"], servers["first_machine"], servers["first_idle"] = machines, first, first
    servers["on_shift"] = servers["present"] = servers["free"] = on_shift
    servers["last_idle"] = (first + on_shift - 1).clip(min=0)
    servers["off_shift"] = first + on_shift
    servers["most_in_use"] = machines
    servers["most_in_use"][list(network.floor.unlimited)] = _MOST_OCCUPANCY
    servers["first_occupancy"][1:] = np.cumsum(servers["most_in_use"] + 1)[:-1]

    group, size = network.server_group, np.bincount(network.server_group)
    servers["stop_member"] = size.cumsum()[group]
    servers["first_member"] = servers["stop_member"] - size[group]
    servers["single"] = (size[group] == 1) & (machines == 1)
    servers["single"][[*network.machine_schedules, *network.floor.servers]] = False
    if network.floor.has("buffer_size"):
        blocks = (feeds_buffer(network) & can_block(network))[network.activity_class]
        servers["may_block"][network.server[blocks]] = True
        servers["single"] &= ~servers["may_block"]
    servers["leader"] = np.unique(group, return_index=True)[1][group]

    servers["selects"] = selecting(network, table)
    servers["preempts"] = preempting(network, experiment.preemptive, table)
    # What a failure or the end of a shift does to a job must not depend on the rule.
    servers["requeues_on_failure"] = preempting(network, experiment.preemptive)
    for j, preempts in enumerate(servers["requeues_on_failure"]):
        usual = "hand_over" if preempts else "finish"
        servers["shift_end"][j] = state.SHIFT_ENDS.index(
            network.floor.of_server(j).shift_end or usual
        )
    return servers


def _changes(network: Network, clock_of: dict[int, int]) -> Records:
    """The entries of all schedules, in order of time."""
    changes = []
    for i, arrivals in network.arrival_schedules.items():
        changes += [(time, False, clock_of[i], rate) for time, rate in arrivals.entries]
    for j, shifts in network.machine_schedules.items():
        changes += [(time, True, j, machines) for time, machines in shifts.entries]
    return np.array(sorted(changes), state.CHANGE)


def _routes(network: Network, by_name: bool) -> Records:
    routing = network.routing
    routes = np.zeros(len(routing.target), state.ROUTE)
    routes["target"], routes["below"] = routing.target, routing.share
    for i in np.flatnonzero(np.diff(routing.start) > 1):
        branches = slice(routing.start[i], routing.start[i + 1])
        if by_name:  # one draw then picks one branch, in whatever order a file lists them
            names = [network.classes[target] for target in routing.target[branches]]
            routes[branches] = routes[branches][np.argsort(names)]
        routes["below"][branches] = np.cumsum(routes["below"][branches])
    return routes
