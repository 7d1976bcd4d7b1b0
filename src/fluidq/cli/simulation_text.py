"""A simulation's results as tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from fluidq.cli.printing import print_records, print_table, say
from fluidq.display.numbers import figure, interval, percentage
from fluidq.support.messages import counted

if TYPE_CHECKING:
    from fluidq.simulation.estimate import Estimate
    from fluidq.simulation.results import Simulation

# A table with more rows than this would bury the totals.
_MOST_ROWS = 30


class _Column(NamedTuple):
    """An estimate, and the function that writes a mean and its half-width."""

    estimate: "Estimate"
    cell: Callable[[float, float], str]

    def cell_at(self, row: int) -> str:
        return self.cell(self.estimate.mean[row], self.estimate.half_width[row])


def unit_notice(unit: str | None) -> str:
    """A further line that gives the unit of a table's times and rates, if there is one."""
    return "" if unit is None else f"\nThe unit of time, also in rates and costs, is {unit}."


def print_results(results: list["Simulation"], finite: bool) -> None:
    """Print a row for each policy and, if there is only one, its tables in detail.

    An unstable policy has figures only if they are wanted for a `finite` time.
    """
    first, network = results[0], results[0].network
    preemptive = any(result.preemptive for result in results)
    if first.experiment is not None and first.experiment.preemptive:
        preemptive = True
    say(
        f"{network.name}, {'preemptive' if preemptive else 'non-preemptive'}: "
        f"{counted(first.replications, 'replication')}, measured from time {figure(first.warmup)} "
        f"to {figure(first.horizon)}, with 95% intervals.{unit_notice(network.time_unit)}\n"
    )
    rows = [_totals(result, results, finite) for result in results]
    print_records(rows, left=["policy"])
    detailed = len(results) == 1 and _has_figures(first, finite)
    if detailed:
        _print_details(first)
    say()
    for definition in _definitions(results, detailed):
        say(definition)
    if preemptive and _preemption_was_limited(results):
        say(
            "No job was set aside on a server with batches, setups or ties, or under a rule that "
            "ranks single jobs. --preemptive allows it everywhere."
        )


def _definitions(results: list["Simulation"], detailed: bool) -> Iterator[str]:
    """What the columns mean. Only `detailed` results have tables by class and by server."""
    result, floor = results[0], results[0].network.floor
    yield "Time in system: the time that jobs spent in the network, for each job that finished."
    if floor.has("lead_time"):
        yield "On time: of the jobs that finished, gave up or are overdue."
        yield "Tardiness: the mean time past due, with 0 for a job on time."
    if floor.has("patience"):
        yield "Gave up: of all arrivals; these jobs count in no time."
    if floor.has("buffer_size"):
        yield "Lost: of all arrivals, those that found no room; these jobs count in no time."
        yield "A finished job that has no room blocks its machine, and waits in its next class."
    if any(result.controls_release for result in results):
        yield "Wait for release: a part of the first wait, the time in system and the costs."
    if detailed:
        yield "Wait: until service starts."
    if floor.has("service_level"):
        yield "Service level: of all arrivals, with those that gave up."
    if detailed and (result.overtime.mean > 0).any():
        yield "Overtime: finishing jobs after the shift, as a share of the time on shift."


def _totals(result: "Simulation", results: list["Simulation"], finite: bool) -> dict[str, str]:
    """A rule's row. If several are compared, its last cell sets it beside the first."""
    from fluidq.objective import Objective
    from fluidq.simulation.estimate import Estimate

    first, network, objective = results[0], result.network, Objective(result.network)
    parts = objective.parts or ["holding_cost"]
    costs = ["cost", *parts] if len(parts) > 1 else parts
    columns = {name.replace("_", " "): _Column(getattr(result, name), interval) for name in costs}
    columns["jobs"] = _Column(result.jobs, interval)
    columns["time in system"] = _time_column(result.time_in_system, result)
    columns["throughput"] = _Column(result.throughput, interval)
    if network.floor.has("lead_time"):
        columns["on time"] = _Column(result.on_time, percentage)
        columns["tardiness"] = _time_column(result.tardiness, result)
    if network.floor.has("patience"):
        columns["gave up"] = _Column(result.abandoned, percentage)
    if network.floor.has("buffer_size"):
        columns["lost"] = _Column(result.lost, percentage)
    if any(other.controls_release for other in results):
        columns["on the floor"] = _Column(result.wip, interval)
        columns["wait for release"] = _time_column(result.release_wait, result)
    for i, name in enumerate(network.classes):
        if objective.target_shares[i] > 0:
            level = Estimate(result.service_level.samples[:, i])
            columns[f"service level of {name}"] = _Column(level, percentage)
    cells = {
        title: cell(estimate.mean, estimate.half_width)
        for title, (estimate, cell) in columns.items()
    }
    name, above = result.policy, "-"
    if not _has_figures(result, finite):
        first_title = next(iter(cells))
        failure = "deadlock" if result.deadlocks else "unstable"
        kept = {first_title: failure, "throughput": cells["throughput"]}
        cells = dict.fromkeys(cells, "-") | kept
    else:
        if result.unstable:
            name += " (unstable)"
        if result is not first and _has_figures(first, finite):
            difference = result.cost_above(first)
            above = interval(difference.mean, difference.half_width, sign=True)
    if len(results) > 1:
        cells[f"{result.objective} above the first"] = above
    return {"policy": name, **cells}


def _has_figures(result: "Simulation", finite: bool) -> bool:
    return not result.unstable or (finite and not math.isnan(result.jobs.mean))


def _time_column(estimate: "Estimate", result: "Simulation") -> _Column:
    """A time below 1 is given in a shorter unit, which its cell then names."""
    from fluidq.network.durations import readable_unit

    def cell(mean: float, half_width: float) -> str:
        factor, symbol = readable_unit(mean, result.network.time_unit)
        if factor == 1:
            return interval(mean, half_width)
        spread = "" if math.isnan(half_width) else f" ± {figure(factor * half_width, 2)}"
        digits = 2 if symbol == "s" else 3
        return f"{figure(factor * mean, digits)} {symbol}{spread}"

    return _Column(estimate, cell)


def _preemption_was_limited(results: list["Simulation"]) -> bool:
    """Whether the default kept some jobs on their machines, though others were set aside."""
    from fluidq.simulation.floor import selecting

    experiment = results[0].experiment
    if experiment is None or experiment.preemptive is not None:
        return False
    return any(selecting(result.network, result.table).any() for result in results)


def _print_details(result: "Simulation") -> None:
    """Print the tables by product, class and server."""
    import numpy as np

    from fluidq.simulation.estimate import Estimate

    def by_product(name: str) -> Estimate:
        samples = [getattr(product, name).samples for product in result.products.values()]
        return Estimate(np.array(samples).T)

    network = result.network
    products = {
        "time in system": _time_column(by_product("time_in_system"), result),
        "95% within": _time_column(by_product("time_in_system_p95"), result),
    }
    if network.floor.has("lead_time"):
        products["on time"] = _Column(by_product("on_time"), percentage)
        products["tardiness"] = _time_column(by_product("tardiness"), result)
    if network.floor.has("patience"):
        products["gave up"] = _Column(by_product("abandoned"), percentage)
    if network.floor.has("buffer_size"):
        products["lost"] = _Column(by_product("lost"), percentage)
    for name in "finished", "unfinished":
        products[name] = _Column(by_product(name), interval)
    _print_largest("product", [*result.products], products)

    classes = {
        "jobs": _Column(result.queue_lengths, interval),
        "wait": _time_column(result.waiting_time, result),
        "95% wait under": _time_column(result.waiting_time_p95, result),
    }
    _print_largest("class", network.classes, classes)

    servers = {"utilisation": _Column(result.utilisation, interval)}
    shares = {"setups": result.setup_share, "down": result.downtime, "overtime": result.overtime}
    shares["blocked"] = result.blocked
    for title, share in shares.items():
        if np.nansum(share.mean) > 0:
            servers[title] = _Column(share, interval)
    _print_largest("server", network.servers, servers)
    _print_occupancy(result)
    _print_service_levels(result)


def _print_largest(noun: str, names: Sequence[str], columns: dict[str, _Column]) -> None:
    """Print a table. If it is too long, keep the rows with the most in the first column."""
    title, first = next(iter(columns.items()))
    shown = sorted((-first.estimate.mean).argsort(kind="stable")[:_MOST_ROWS])
    rows = [(names[k], *(column.cell_at(k) for column in columns.values())) for k in shown]
    say()
    print_table((noun, *columns), rows)
    if len(shown) < len(names):
        say(f"These are the highest {len(shown)} of {len(names):,} in {title}. --json gives all.")


def _print_occupancy(result: "Simulation") -> None:
    from fluidq.simulation.occupancy import HEADINGS, occupancy_of

    rows = [(server, *figures.cells) for server, figures in occupancy_of(result).items()]
    if 0 < len(rows) <= _MOST_ROWS:
        say()
        print_table(("machines in use", *HEADINGS), rows)


def _print_service_levels(result: "Simulation") -> None:
    from fluidq.display.network_words import time_of
    from fluidq.objective import Objective

    network = result.network
    times, levels = result.service_level_times, result.service_level_over_time
    classes = (Objective(network).target_shares > 0).nonzero()[0]
    if times is None or levels is None or not len(classes) or not network.is_scheduled:
        return
    rows = [
        (time_of(network, time), *(percentage(share, math.nan) for share in shares))
        for time, shares in zip(times, levels[:, classes], strict=True)
        if (shares >= 0).any()  # not all NaN
    ]
    say()
    print_table(("service level from", *(network.classes[i] for i in classes)), rows)
