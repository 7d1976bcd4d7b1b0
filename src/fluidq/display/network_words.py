"""A network's bottleneck, schedules and shop floor in words, for the terminal and the page."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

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
        return f"No jobs arrive{' in the long run' * network.is_scheduled}, so every load is 0."
    if set(np.flatnonzero(network.loads).tolist()) <= set(network.floor.unlimited):
        return "Every server with work is unlimited, so there is no bottleneck."
    servers, classes = network.bottleneck()
    load = network.loads.max()
    text = f"The bottleneck is {joined(servers)}, with "
    text += f"a load of {_number(load)}." if load < np.inf else "no machines after the last shift."
    if network.is_flexible and classes and len(servers) < len(network.servers):
        text += f" No other server takes {'class' + 'es' * (len(classes) > 1)} {joined(classes)}."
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
    parts = {"full batches": ("batch_size",), "downtime": ("time_to_failure", "maintenance")}
    if counts := [part for part, keys in parts.items() if network.floor.has(*keys)]:
        notes.append(f"The loads allow for {joined(counts)}.")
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
    classes = [network.activity_class[own].tolist() for own in network.server_activities]
    if floor.has("time_to_failure", "maintenance"):
        # Maintenance by the count of jobs takes a share of time that depends on the flow.
        jobs = np.bincount(network.server, network.activity_throughput, len(servers))
        upkeep = jobs * [own.maintenance_a_job for own in servers]
        upkeep /= np.where(network.machines > 0, network.machines, np.inf)
        up = np.maximum([own.availability for own in servers] - upkeep, 0)
        columns["available"] = [f"{share:.1%}" for share in up]
    if floor.has("batch_size"):
        sizes = ([floor.of_class(i).batch_size for i in own] for own in classes)
        columns["batch size"] = [span(own) if max(own, default=1) > 1 else "-" for own in sizes]
    if floor.has("setup", "setup_time"):
        setups = ({setup_of(network, i) for i in own} - {None} for own in classes)
        columns["setups"] = [str(len(own) or "-") for own in setups]
    return columns


def floor_of_class(network: Network, i: int) -> list[str]:
    """A phrase for each thing that a class has of a shop floor."""
    own, phrases = network.floor.of_class(i), list[str]()
    if own.service_distribution.name != "gamma":
        phrases.append(own.service_distribution.name)
    if own.batch_size > 1:
        phrases.append(f"batches of {span([own.min_batch_size or own.batch_size, own.batch_size])}")
    if own.setup or own.setup_time is not None:
        parts = own.setup, own.setup_time is not None and _number(own.setup_time)
        phrases.append("setup " + ", ".join(part for part in parts if part))
    times = {"overlap": own.overlap, "delay": own.delay, "patience": own.patience}
    phrases += [f"{key} {_number(time)}" for key, time in times.items() if time]
    if own.same_machine_as:
        phrases.append(f"same machine as {own.same_machine_as}")
    return phrases


def product_table(network: Network) -> dict[str, list[str]]:
    """The columns of a table of products, by heading. There are none if the network lists none."""
    if not network.floor.products:
        return {}
    products = products_of(network, sources_of(network))
    return {
        "product": [own.name for own in products],
        "enters at": [own.enters for own in products],
        "share": [f"{_number(100 * (own.share or 0), 3)}%" for own in products],
        "priority": [_number(own.priority) for own in products],
        in_unit("due after", network.time_unit): [
            _number(own.lead_time) if own.lead_time else "-" for own in products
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
    if not (days := days_in_period(network)):
        return _number(time, 6)
    day, seconds = divmod(round(time * SECONDS[network.time_unit or ""]), DAY)
    return f"{_WEEKDAYS[day % 7]} " * (days == 7) + _clock(seconds)


def schedule_lines(network: Network) -> list[list[str]]:
    """Each schedule as its changes, the first after its subject. Like days share a line."""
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
    return " to ".join(dict.fromkeys(_number(end) for end in (min(values), max(values))))


def joined(names: Sequence[str]) -> str:
    """Names as in "a, b and c", of which only the first few are spelled out."""
    *first, last = map(printable, names)
    if len(first) >= _MOST_NAMES:
        first, last = first[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} more"
    return f"{', '.join(first)} and {last}" if first else last


def _by_day(network: Network, schedule: Schedule) -> list[tuple[str, list[str]]]:
    if days_in_period(network) != 7:
        return [("", [f"{_number(v)} from {time_of(network, t)}" for t, v in schedule.entries])]
    times = np.round(np.multiply(schedule.times, SECONDS[network.time_unit or ""])).astype(int)

    def changes(day: int) -> list[str]:
        first, stop = np.searchsorted(times, [day * DAY, (day + 1) * DAY - 1], side="right")
        later = zip(times[first:stop].tolist(), schedule.values[first:stop], strict=True)
        own = [(day * DAY, schedule.values[first - 1]), *later]
        return [f"{_number(value)} from {_clock(time % DAY)}" for time, value in own]

    runs = [(own, [_WEEKDAYS[day] for day in run]) for own, run in groupby(range(7), key=changes)]
    return [(", " + "-".join(dict.fromkeys([days[0], days[-1]])), own) for own, days in runs]


def _clock(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * bool(rest)


def _number(value: float, digits: int = 4) -> str:
    return f"{value:.0f}" if 10**digits - 0.5 <= value < 1e12 else f"{value:.{digits}g}"
