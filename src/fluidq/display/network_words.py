"""A network's bottleneck, schedules and shop floor in words, for the terminal and the page."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from fluidq.display.numbers import figure
from fluidq.formats.tables.units import DAY, SECONDS
from fluidq.network import Network
from fluidq.network.floor import setup_of
from fluidq.network.products import products_of, sources_of
from fluidq.network.schedule import Schedule
from fluidq.support.messages import in_unit, printable

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_NAMES = 12


def bottleneck_of(network: Network) -> str:
    """A sentence that names the busiest servers."""
    if not network.loads.any():
        when = " in the long run" if network.is_scheduled else ""
        return f"No jobs arrive{when}, so every load is 0."
    if set(np.flatnonzero(network.loads).tolist()) <= set(network.floor.unlimited):
        return "Every server with work is unlimited, so there is no bottleneck."
    servers, classes = network.bottleneck()
    load = network.loads.max()
    text = f"The bottleneck is {joined(servers)}, with "
    text += f"a load of {figure(load)}." if load < np.inf else "no machines after the last shift."
    if network.is_flexible and classes and len(servers) < len(network.servers):
        noun = "class" if len(classes) == 1 else "classes"
        text += f" No other server takes {noun} {joined(classes)}."
    return text


def load_notes(network: Network) -> list[str]:
    """What a load means, where schedules, flexible servers or a shop floor leave that open."""
    notes = []
    if network.is_scheduled:
        notes.append(
            "A load is the work of a whole period, over the machine time in it."
            if network.period
            else "The loads are for the last values of the schedules."
        )
    if network.is_flexible:
        notes.append("Shared classes are split so that the highest load is as low as it can be.")
    allowed_for = []
    if network.floor.has("batch_size"):
        allowed_for.append("full batches")
    if network.floor.has("time_to_failure", "maintenance"):
        allowed_for.append("downtime")
    if allowed_for:
        notes.append(f"The loads allow for {joined(allowed_for)}.")
    if (cap := network.floor.wip_cap) is not None:
        notes.append(f"Arrivals await release while the jobs on the floor number {cap:,}.")
    return notes


def machines_of(network: Network) -> list[str]:
    """Each server's machines: a number, the span of its shifts, or "unlimited"."""
    counts = [f"{count:.0f}" for count in network.machines]
    for j, schedule in network.machine_schedules.items():
        counts[j] = span(schedule.values)
    for j in network.floor.unlimited:
        counts[j] = "unlimited"
    return counts


def floor_of_servers(network: Network) -> dict[str, list[str]]:
    """Columns for a table of servers, by heading. Those that no server needs are left out."""
    floor, columns = network.floor, {}
    servers = [floor.of_server(j) for j in range(len(network.servers))]
    served = [network.activity_class[members].tolist() for members in network.server_activities]
    if floor.has("time_to_failure", "maintenance"):
        # Maintenance by the count of jobs takes a share of time that depends on the flow.
        jobs = np.bincount(network.server, network.activity_throughput, len(servers))
        upkeep = jobs * [server.maintenance_per_job for server in servers]
        upkeep /= np.where(network.machines > 0, network.machines, np.inf)
        available = np.maximum([server.availability for server in servers] - upkeep, 0)
        columns["available"] = [f"{share:.1%}" for share in available]
    if floor.has("batch_size"):
        columns["batch size"] = []
        for classes in served:
            batches = [floor.of_class(i).batch_size for i in classes]
            columns["batch size"].append(span(batches) if max(batches, default=1) > 1 else "-")
    if floor.has("setup", "setup_time"):
        setups = ({setup_of(network, i) for i in classes} - {None} for classes in served)
        columns["setups"] = [str(len(names) or "-") for names in setups]
    if floor.has("buffer_size"):
        sizes = [server.buffer_size for server in servers]
        columns["buffer size"] = ["-" if size is None else f"{size:,}" for size in sizes]
    if floor.has("workload_cap"):
        caps = [server.workload_cap for server in servers]
        columns["workload cap"] = ["-" if cap is None else figure(cap) for cap in caps]
    return columns


def floor_of_class(network: Network, i: int) -> list[str]:
    """A phrase for each shop-floor detail of a class, such as its batches or its setup."""
    step, phrases = network.floor.of_class(i), list[str]()
    if step.service_distribution.name != "gamma":
        phrases.append(step.service_distribution.name)
    if step.batch_size > 1:
        sizes = step.min_batch_size or step.batch_size, step.batch_size
        phrases.append(f"batches of {span(sizes)}")
    setup = [step.setup] if step.setup else []
    if step.setup_time is not None:
        setup.append(figure(step.setup_time))
    if setup:
        phrases.append(f"setup {', '.join(setup)}")
    times = {"overlap": step.overlap, "delay": step.delay, "patience": step.patience}
    phrases += [f"{key} {figure(time)}" for key, time in times.items() if time]
    if step.same_machine_as:
        phrases.append(f"same machine as {step.same_machine_as}")
    return phrases


def product_table(network: Network) -> dict[str, list[str]]:
    """The columns of a table of products, by heading. There are none if the network lists none."""
    if not network.floor.products:
        return {}
    products = products_of(network, sources_of(network))
    return {
        "product": [product.name for product in products],
        "enters at": [product.enters for product in products],
        "share": [f"{figure(100 * (product.share or 0), 3)}%" for product in products],
        "priority": [figure(product.priority) for product in products],
        in_unit("due after", network.time_unit): [
            figure(product.lead_time) if product.lead_time else "-" for product in products
        ],
    }


def days_in_period(network: Network) -> int | None:
    """1 or 7 if the schedules repeat daily or weekly, and so go by the clock."""
    seconds = SECONDS.get(network.time_unit or "", 0) * (network.period or 0)
    return next((days for days in (1, 7) if abs(seconds - days * DAY) < 1e-3), None)


def period_of(network: Network) -> str:
    """A phrase such as "every 10 hours" or "every day, from midnight"."""
    if days := days_in_period(network):
        return "every day, from midnight" if days == 1 else "every week, from Monday 00:00"
    return f"every {network.period:.6g} {printable(network.time_unit or '')}".rstrip()


def time_of(network: Network, time: float) -> str:
    """A time in the schedules: "08:00" or "Mon 08:00" by the clock, and else its number."""
    days = days_in_period(network)
    if days is None:
        return figure(time, 6)
    day, seconds = divmod(round(time * SECONDS[network.time_unit or ""]), DAY)
    return _clock(seconds) if days == 1 else f"{_WEEKDAYS[day % 7]} {_clock(seconds)}"


def schedule_lines(network: Network) -> list[list[str]]:
    """A line of phrases for each schedule: ["machines of S1: 2 from 06:00", "0 from 22:00"].

    A weekly schedule has a line for each run of days with the same changes.
    """
    lines = []
    for subject, names, schedules in (
        ("arrival rate of", network.classes, network.arrival_schedules),
        ("machines of", network.servers, network.machine_schedules),
    ):
        for k, schedule in schedules.items():
            for days, (first, *rest) in _by_day(network, schedule):
                lines.append([f"{subject} {printable(names[k])}{days}: {first}", *rest])
    return lines


def span(values: Sequence[float]) -> str:
    """The least and the greatest, as in "0 to 3", or the one value."""
    least, greatest = figure(min(values)), figure(max(values))
    return least if least == greatest else f"{least} to {greatest}"


def joined(names: Sequence[str]) -> str:
    """Names as in "a, b and c", of which only the first few are spelled out."""
    *first, last = map(printable, names)
    if len(first) >= _MOST_NAMES:
        first, last = first[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} more"
    return f"{', '.join(first)} and {last}" if first else last


def _by_day(network: Network, schedule: Schedule) -> list[tuple[str, list[str]]]:
    """The changes of each run of like days, after a phrase such as ", Mon-Fri"."""
    if days_in_period(network) != 7:
        return [("", [f"{figure(v)} from {time_of(network, t)}" for t, v in schedule.entries])]
    times = np.round(np.multiply(schedule.times, SECONDS[network.time_unit or ""])).astype(int)

    def changes(day: int) -> list[str]:
        first, stop = np.searchsorted(times, [day * DAY, (day + 1) * DAY - 1], side="right")
        later = zip(times[first:stop].tolist(), schedule.values[first:stop], strict=True)
        entries = [(day * DAY, schedule.values[first - 1]), *later]
        return [f"{figure(value)} from {_clock(time % DAY)}" for time, value in entries]

    groups = []
    for day_changes, alike in groupby(range(7), key=changes):
        first, *others = (_WEEKDAYS[day] for day in alike)
        groups.append((f", {first}-{others[-1]}" if others else f", {first}", day_changes))
    return groups


def _clock(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    text = f"{minutes // 60:02}:{minutes % 60:02}"
    return f"{text}:{rest:02}" if rest else text
