"""A network in words and tables: its routes, its schedules, its products and its loads."""

import numpy as np

from fluidq.cli.printing import print_table, say
from fluidq.display.network_words import (
    bottleneck_of,
    days_in_period,
    floor_of_class,
    floor_of_servers,
    joined,
    load_notes,
    machines_of,
    period_of,
    product_table,
    schedule_lines,
    span,
    time_of,
)
from fluidq.display.numbers import figure
from fluidq.network import Network
from fluidq.network.peaks import MOST_SPLITS, Peaks, peak_loads
from fluidq.network.routing import SHARE_ROUNDING, main_routes
from fluidq.network.stability import Stability, stability_of
from fluidq.support.arrays import Floats
from fluidq.support.messages import counted, in_unit, printable

# The lines of a list, unless all are asked for
_MOST_LINES = 16
# A longer line of items keeps only its first few and its last few.
_MOST_ITEMS = 12
_FIRST_ITEMS = 5
_LAST_ITEMS = 2
_LINE_WIDTH = 100
_WITHOUT_SPARE_CAPACITY = {
    Stability.JOBS_GIVE_UP: (
        "The network is stable, since jobs give up. A plan counts them all, and needs a --horizon."
    ),
    Stability.JOBS_ARE_LOST: (
        "The queues are bounded, since arrivals are lost at a full buffer. A plan counts them all, "
        "and needs a --horizon."
    ),
    Stability.FIXED_TIMES: (
        "The network is stable, since its times are fixed. It has no time to clear a backlog, so a "
        "plan needs a --horizon."
    ),
    Stability.UNCERTAIN: (
        "It keeps up only if enough jobs give up or are lost. `fluidq simulate` tells."
    ),
    Stability.OVERLOADED: "",
    Stability.CAP_TOO_LOW: "",
}


def size_of(network: Network) -> str:
    """A network's size in words."""
    return f"{counted(len(network.classes), 'class')} on {counted(len(network.servers), 'server')}"


def shares_of(network: Network) -> Floats:
    """The share of its class's jobs that each activity serves, or NaN where there are none."""
    total = network.throughput[network.activity_class]
    return network.activity_throughput / np.where(total > 0, total, np.nan)


def print_network(network: Network, in_full: bool) -> None:
    """Print everything but the name. Long lists are shortened, unless `in_full`."""
    routes = [
        [_step(network, i, after) for i, after in zip(route, [*route[1:], None], strict=True)]
        for route in main_routes(network.routing, network.arrival_rate)
    ]
    servers = "servers and service times" if network.is_flexible else "server and service time"
    _print_list(f"Routes, with each step's {servers}:", routes, " ->", "step", in_full)
    if network.is_scheduled:
        title = f"Schedules, which repeat {period_of(network)}:" if network.period else "Schedules:"
        _print_list(title, schedule_lines(network), ",", "change", in_full)
    if network.is_flexible:
        title = "Who serves what, with the share of a class's jobs that gives the loads below:"
        _print_list(title, _skills(network), ",", "class", in_full)
    _print_products(network, in_full)
    _print_loads(network)


def _print_list(title: str, entries: list[list[str]], link: str, noun: str, in_full: bool) -> None:
    say(title)
    shown = entries if in_full else entries[:_MOST_LINES]
    for items in shown:
        if not in_full and len(items) > _MOST_ITEMS:
            skipped = counted(len(items) - _FIRST_ITEMS - _LAST_ITEMS, f"more {noun}")
            items = [*items[:_FIRST_ITEMS], f"... {skipped} ...", *items[-_LAST_ITEMS:]]
        lines = [f"  {items[0]}"]
        for item in items[1:]:
            lines[-1] += link
            if len(lines[-1]) + len(item) >= _LINE_WIDTH:
                lines.append("   ")
            lines[-1] += f" {item}"
        say("\n".join(lines))
    if len(shown) < len(entries):
        say(f"  ... {len(entries) - len(shown):,} more ...")
    if not in_full and (len(shown) < len(entries) or max(map(len, shown)) > _MOST_ITEMS):
        say("--all-routes prints them all.")
    say()


def _step(network: Network, i: int, following: int | None) -> str:
    """A class, with its arrivals and the shares that do not go on to the class that follows."""
    routing = network.routing
    activities = range(*np.searchsorted(network.activity_class, [i, i + 1]))
    servers = (f"{network.activities[a][1]}, {figure(network.service_time[a])}" for a in activities)
    remarks = [" or ".join(servers), *floor_of_class(network, i)]
    schedule = network.arrival_schedules.get(i)
    rates = schedule.values if schedule else [network.arrival_rate[i]]
    if any(rates):
        remarks.append(f"arrival rate {span(rates)}")
    onward = range(routing.start[i], routing.start[i + 1])
    for target, share in zip(routing.target[onward], routing.share[onward], strict=True):
        if target != following:
            remarks.append(f"{figure(100 * share)}% to {network.classes[target]}")
    leaving = 1 - routing.staying[i]
    if onward and leaving > SHARE_ROUNDING:
        remarks.append(f"{figure(100 * leaving)}% leave")
    return printable(f"{network.classes[i]} ({'; '.join(remarks)})")


def _skills(network: Network) -> list[list[str]]:
    """For each server, the classes that it can serve, the first after the server's name."""
    shares, lines = shares_of(network), []
    for server, activities in zip(network.servers, network.server_activities, strict=True):
        skills = []
        for a in activities:
            share = "" if np.isnan(shares[a]) else f" ({figure(round(100 * shares[a], 1))}%)"
            skills.append(printable(network.activities[a][0]) + share)
        first, *rest = skills or ["nothing"]
        lines.append([f"{printable(server)}: {first}", *rest])
    return lines


def _print_products(network: Network, in_full: bool) -> None:
    columns = product_table(network)
    if not columns:
        return
    rows = list(zip(*columns.values(), strict=True))
    order = ", of which the highest priority goes first" if network.floor.has_priorities else ""
    say(f"Products{order}:")
    print_table(list(columns), rows if in_full else rows[:_MOST_LINES], left=(0, 1))
    if not in_full and len(rows) > _MOST_LINES:
        say(f"... {len(rows) - _MOST_LINES:,} more. --all-routes prints them all.")
    say()


def _print_loads(network: Network) -> None:
    columns = {
        "server": network.servers,
        "machines": machines_of(network),
        "classes": np.bincount(network.server, minlength=len(network.servers)),
        **floor_of_servers(network),
        "load": map("{:.4f}".format, network.loads),
        "worst-case load": map("{:.4f}".format, network.worst_case_loads),
    }
    peaks = peak_loads(network) if network.is_scheduled else None
    if peaks:
        columns["peak load"] = map("{:.4f}".format, peaks.loads)
        unit = None if days_in_period(network) else network.time_unit
        columns[in_unit("peak from", unit)] = [time_of(network, time) for time in peaks.times]
    print_table(list(columns), zip(*columns.values(), strict=True))
    say()
    for note in load_notes(network):
        say(note)
    say(bottleneck_of(network))
    if verdict := _stability(network):
        say(verdict)
    if peaks:
        _print_peaks(network, peaks)


def _stability(network: Network) -> str:
    """Nothing for an overloaded network, whose error says more."""
    stability = stability_of(network)
    if stability is not Stability.SPARE_CAPACITY:
        return _WITHOUT_SPARE_CAPACITY[stability]
    if keys := network.floor.limit_keys:
        return (
            f"The servers have time for all arrivals, unless the limits ({', '.join(keys)}) idle "
            "them too much. `fluidq simulate` tells."
        )
    if not network.is_stable(robust=True):
        return "The network is stable, but not in the worst case: --robust needs a --horizon."
    if network.floor.has_setups:
        return "The network is stable, if the setups fit in the time left."
    return "The network is stable."


def _print_peaks(network: Network, peaks: Peaks) -> None:
    say("A peak load is the highest of any stretch with steady rates, or of the whole period.")
    busy = [network.servers[j] for j in np.flatnonzero(peaks.loads > 1 + 1e-9)]
    if busy:
        say(f"Queues build up for a time at {joined(busy)}, where the peak load is above 1.")
    shifts = network.machine_schedules
    closing = [network.servers[j] for j, schedule in shifts.items() if 0 in schedule.values]
    if closing:
        say(f"Only the whole period counts the work that comes while {joined(closing)} is closed.")
    if not peaks.complete:
        say(f"The peaks are those of the {MOST_SPLITS} busiest sets of rates.")
