"""From a network's shop floor to the arrays of a run."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fluidq.dispatch.base import batch_sizes
from fluidq.dispatch.ranking import signal_count
from fluidq.dispatch.table import NOWHERE, Table
from fluidq.network import Network
from fluidq.network.book import Downtime
from fluidq.network.floor import batch_families, setup_of
from fluidq.network.limits import buffer_sizes, needs_room, work_ahead
from fluidq.network.products import sources_of
from fluidq.simulation import state
from fluidq.simulation.state import NONE, FloorState
from fluidq.simulation.variates import STREAM, fitted
from fluidq.support.arrays import Bools, Floats, Ints, Records

# In a table of setup times, this stands for the class's own setup time.
_NOT_LISTED = -1.0


def machines_with_clocks(network: Network) -> Ints:
    """Each server's machines. At an unlimited server the jobs have the clocks instead."""
    machines = network.most_machines.copy()
    machines[list(network.floor.unlimited)] = 0
    return machines


def selecting(network: Network, table: Table | None = None) -> Bools:
    """The servers whose groups must choose among single jobs, for the floor's sake or a rule's."""
    floor, differs = network.floor, np.zeros(len(network.classes), dtype=bool)
    if floor.has_priorities or (table is not None and len(table.ranking.formulas)):
        return np.ones(len(network.servers), dtype=bool)
    for i, details in floor.classes.items():
        differs[i] = bool(details.batch_size > 1 or details.same_machine_as or setup_of(network, i))
    group = network.server_group
    return np.isin(group, group[network.server[differs[network.activity_class]]])


def preempting(network: Network, preemptive: bool | None, table: Table | None = None) -> Bools:
    """The servers that may set a job aside for another, on this floor or under one rule."""
    preempts = (
        ~selecting(network, table)
        if preemptive is None
        else np.full(len(network.servers), preemptive)
    )
    if table is not None and table.first_come and not network.floor.has_priorities:
        return np.zeros_like(preempts)  # no job can come before one that has started
    return preempts


def floor_state(network: Network, table: Table, downtime: Sequence[Downtime] = ()) -> FloorState:
    """The floor at time 0, with unseeded streams and no job's ties."""
    classes = _classes(network)
    activities, servers, setup_times = _setups(network)
    for a in np.flatnonzero(table.choices["first"]):
        while (later := table.choices["next"][a]) != NOWHERE:
            activities["choice"][later] = activities["choice"][a] + 1
            a = later
    ties = np.zeros((0, classes["saves_tie"].max() + 1), np.int32)
    signals = np.zeros(signal_count(len(servers), len(classes)))
    machines, operations = _machines(network, downtime), np.zeros(0, state.OPERATION)
    servers["buffer_size"] = np.nan_to_num(buffer_sizes(network), posinf=0)
    limits = np.zeros(0, state.GATE), _workloads(network)
    return FloorState(
        classes, activities, servers, *machines, setup_times, ties, signals, operations, *limits
    )


def with_gates(floor: FloorState, network: Network, is_capped: bool, first: int) -> FloorState:
    """Give the classes their gates, whose queues are the job records from `first` on."""
    inner, entering = np.flatnonzero(needs_room(network)), sources_of(network)
    if not (is_capped or len(floor.workloads)):
        entering = np.intersect1d(entering, inner)
    gates = np.zeros(len(inner) + len(entering), state.GATE)
    gates["queue"], gates["job_class"] = first + np.arange(len(gates)), np.r_[inner, entering]
    floor.classes["gate"][inner] = gates["queue"][: len(inner)]
    floor.classes["entrance"][entering] = gates["queue"][len(inner) :]
    return floor._replace(gates=gates)


def _workloads(network: Network) -> Records:
    caps = {j: s.workload_cap for j, s in network.floor.servers.items() if s.workload_cap}
    workloads = np.zeros((len(caps), len(network.classes)), state.WORKLOAD)
    for row, (j, cap) in zip(workloads, caps.items(), strict=True):
        row["before"], row["after"] = np.array(work_ahead(network, j)) / cap
    return workloads


def _classes(network: Network) -> Records:
    floor, n = network.floor, len(network.classes)
    classes = np.zeros(n, state.FLOOR_CLASS)
    for key in "overlap", "delay", "patience":
        classes[key] = floor.column(key, n)
    classes["batch_size"], classes["least_batch"] = batch_sizes(network)
    classes["family"] = batch_families(network)
    classes["saves_tie"] = classes["tied_to"] = classes["gate"] = classes["entrance"] = NONE
    classes["to_come"] = classes["family_to_come"] = np.iinfo(np.int64).max
    classes["unlimited"][network.activity_class[np.isin(network.server, floor.unlimited)]] = True
    if floor.has("same_machine_as"):
        _assign_ties(network, classes)
    return classes


def _assign_ties(network: Network, classes: Records) -> None:
    """Each class that another is tied to gets a column. Routes that never meet reuse them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    position = {name: i for i, name in enumerate(network.classes)}
    for i, details in network.floor.classes.items():
        if details.same_machine_as:
            classes["tied_to"][i] = position[details.same_machine_as]
    later = np.flatnonzero(classes["tied_to"] != NONE)
    earlier = classes["tied_to"][later]
    links = np.r_[network.routing.source, later], np.r_[network.routing.target, earlier]
    graph = coo_array((np.ones(len(links[0])), links), (len(classes), len(classes)))
    route = connected_components(graph, directed=False)[1]
    columns_used = np.zeros(len(classes), np.int64)
    for i in np.unique(earlier):
        classes["saves_tie"][i] = columns_used[route[i]]
        columns_used[route[i]] += 1


def _setups(network: Network) -> tuple[Records, Records, Floats]:
    """The activities, the servers, and all their tables of setup times, row by row."""
    activities = np.zeros(len(network.server), state.FLOOR_ACTIVITY)
    servers, times = np.zeros(len(network.servers), state.FLOOR_SERVER), list[float]()
    activities["setup"], servers["table"] = NONE, NONE
    given = network.floor.column("setup_time", len(network.classes))
    activities["setup_time"] = given[network.activity_class]
    for j, server_activities in enumerate(network.server_activities):
        details, numbers = network.floor.of_server(j), dict[str, int]()
        for a in server_activities.tolist():
            if name := setup_of(network, int(network.activity_class[a])):
                activities["setup"][a] = numbers.setdefault(name, len(numbers))
        servers["setups"][j], servers["minimum_run"][j] = len(numbers), details.minimum_run
        if details.setup_times:
            servers["table"][j] = len(times)
            rows = [{}, *(details.setup_times.get(old, {}) for old in numbers)]
            times += [row.get(new, _NOT_LISTED) for row in rows for new in numbers]
    return activities, servers, np.array(times, np.float64)


def _machines(network: Network, downtime: Sequence[Downtime]) -> tuple[Records, Records, Records]:
    """The machines, their outages and the streams. Maintenance is staggered across a server."""
    counts = machines_with_clocks(network)
    machines, outages, streams = np.zeros(counts.sum(), state.MACHINE), list[tuple](), []
    machines["server"] = np.repeat(np.arange(len(counts)), counts)
    machines["setup"] = machines["held_activity"] = NONE
    machines["next_stop"] = np.inf
    planned = defaultdict(list)
    for stop in downtime:
        planned[stop.machine].append(stop)
    stopping = {*network.floor.servers_with_outages, *machines["server"][[*planned]].tolist()}
    for j in sorted(stopping):
        details = network.floor.of_server(j)
        for k, machine in enumerate(np.flatnonzero(machines["server"] == j).tolist()):
            machines["first_outage"][machine] = len(outages)
            if details.time_to_failure:
                outages.append((state.FAILURE, details.time_to_failure, details.time_to_repair, 0))
                streams.append([fitted(details.failure_scv), fitted(details.repair_scv)])
            for task in details.maintenance:
                kind = state.BY_CALENDAR if task.every else state.BY_JOBS
                gap = task.every or task.every_jobs or 0.0
                first = (task.first or gap) * (k + 1) / counts[j]
                outages.append((kind, gap, task.duration, first))
                streams.append([fitted(0), fitted(task.scv)])
            for stop in planned[machine]:
                outages.append((state.PLANNED, np.inf, stop.end - stop.start, stop.start))
                streams.append([fitted(0), fitted(0)])
            machines["stop_outage"][machine] = len(outages)
    return machines, np.array(outages, state.OUTAGE), np.array(streams, STREAM).reshape(-1, 2)
