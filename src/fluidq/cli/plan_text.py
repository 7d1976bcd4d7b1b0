"""A plan for people: what it costs, what to do now, and what happens next."""

import textwrap
from itertools import pairwise

import numpy as np

from fluidq.cli.printing import moment, print_table, say
from fluidq.display.network_words import joined
from fluidq.display.numbers import figure
from fluidq.network import Network
from fluidq.solver import Plan
from fluidq.solver.phases import phases_of
from fluidq.support.arrays import Floats, Ints
from fluidq.support.messages import counted, in_unit, printable

# Beyond these a table no longer fits a screen, and a summary takes its place.
_MOST_CLASS_ROWS = 30
_MOST_INTERVAL_ROWS = 20
_WIDEST_EFFORTS = 72
_NAMES_IN_A_CELL = 3
# A smaller change of effort, in machines, is rounding.
_VISIBLE_EFFORT = 1e-6
# So is a shorter interval, as a share of the time at which it ends.
_VISIBLE_TIME = 1e-9
_LINE_WIDTH = 100


def summary_header(time_unit: str | None) -> tuple[str, ...]:
    """The headings of a table of plans."""
    return "state", "cost", "gap", "exact", "intervals", in_unit("ends at", time_unit)


def summary_row(number: int, plan: Plan) -> tuple[object, ...]:
    """One plan of many, under `summary_header`."""
    exact = "yes" if plan.exact else "NO"
    return number, figure(plan.cost, 8), f"{plan.gap:.1e}", exact, len(plan.effort), plan.times[-1]


def print_plan(plan: Plan) -> None:
    """Print one plan, in as much detail as its size allows."""
    stays_empty = plan.times[-1] == 0
    if stays_empty:
        say(f"{printable(plan.network.name)}: the network is empty, and this effort keeps it so.")
    else:
        _print_cost(plan)
    if plan.only_a_bound:
        say(textwrap.fill(_why_only_a_bound(plan), _LINE_WIDTH))
    say("Effort is the number of machines at work on a class.\n")
    if len(plan.network.server) > _MOST_CLASS_ROWS:
        _print_servers(plan)
    elif stays_empty:
        _print_steady_effort(plan)
    else:
        _print_classes(plan)
    if not stays_empty:
        say()
        _print_intervals(plan)
    _print_prices(plan)


def _print_prices(plan: Plan) -> None:
    prices = plan.dearest_servers()[:_NAMES_IN_A_CELL]
    if not prices:
        return
    dearest, falls = prices[0], [f"{figure(price.total)} at {price.server}" for price in prices]
    text = (
        f"At the margin, the cost falls by {joined(falls)} for each machine added. For one unit of "
        f"time, a machine at {printable(dearest.server)} is worth up to {figure(dearest.peak)}, "
        f"at {moment(dearest.peak_time, plan.network.time_unit)}. A whole machine saves less, "
        "which fluidq compare measures."
    )
    say(f"\n{textwrap.fill(text, _LINE_WIDTH)}")


def _print_cost(plan: Plan) -> None:
    ending, end = "up to", plan.times[-1]
    if plan.horizon is None:
        ending, end = "and empties the network at", plan.emptying_times.max()
    until = f"{ending} {moment(end, plan.network.time_unit, 6)}" if end else "and holds no jobs"
    say(f"{printable(plan.network.name)}: the {plan.title} costs {figure(plan.cost, 8)} {until}.")
    if plan.exact:
        say(f"It is exact, with a certified gap of {plan.gap:.1e}.")
    else:
        say(
            f"It is NOT exact. It is feasible, and no plan costs less than "
            f"{figure(plan.bound, 8)}: a gap of {plan.gap:.1e}."
        )


def _why_only_a_bound(plan: Plan) -> str:
    ending = "are not counted"
    if plan.uncounted_cost:
        ending = f"would add about {figure(plan.uncounted_cost, 3)}"
    return (
        "This plan is only a bound: it puts more machines on a class than it has jobs, as fluid "
        "can be shared out. A whole job has one machine, and the jobs in service "
        f"{ending}. For the cost with whole jobs, use fluidq simulate."
    )


def _print_steady_effort(plan: Plan) -> None:
    network, effort, rows = plan.network, _visible(plan.effort[0]), []
    _, machines = network.rates_at(0)
    for j, activities in enumerate(network.server_activities):
        work = ", ".join(_efforts(network, activities, effort)) or "idle"
        rows.append((network.servers[j], machines[j], effort[activities].sum(), work))
    print_table(("server", "machines", "at work", "effort, by class"), rows, left=(0, 3))


def _efforts(network: Network, activities: Ints, effort: Floats) -> list[str]:
    return [f"{network.activities[a][0]}: {figure(effort[a], 3)}" for a in activities if effort[a]]


def _print_classes(plan: Plan) -> None:
    """A row for each activity. A class's jobs and emptying time are in its first row only."""
    network, effort, emptying = plan.network, _visible(plan.effort[0]), plan.emptying_times
    rows: list[tuple[object, ...]] = []
    for a, (name, server) in enumerate(network.activities):
        k = network.activity_class[a]
        if a and network.activity_class[a - 1] == k:
            rows.append((name, server, "", effort[a], ""))
        else:
            rows.append((name, server, plan.states[0, k], effort[a], emptying[k]))
    header = "class", "server", "jobs now", "effort now", in_unit("empty from", network.time_unit)
    print_table(header, rows, left=(0, 1))


def _print_servers(plan: Plan) -> None:
    network, effort, emptying = plan.network, _visible(plan.effort[0]), plan.emptying_times
    rows = []
    for server, activities in zip(network.servers, network.server_activities, strict=True):
        busiest_first = activities[np.argsort(-effort[activities], kind="stable")]
        work = _first_few(_efforts(network, busiest_first, effort))
        classes = network.activity_class[activities]
        jobs = plan.states[0, classes].sum()
        rows.append((server, jobs, emptying[classes].max(initial=0), work or "idle"))
    waiting = "jobs it can take" if network.is_flexible else "jobs now"
    empty = in_unit("empty from", network.time_unit)
    print_table(("server", waiting, empty, "effort now, by class"), rows, left=(0, 3))


def _print_intervals(plan: Plan) -> None:
    """A row for each stretch of steady effort and rates. With schedules, it has the total jobs."""
    network, names = plan.network, plan.network.activity_names
    rate_changes = phases_of(network, plan.horizon).start[1:]
    starts, is_scheduled = _row_boundaries(plan, rate_changes), len(rate_changes) > 0
    # Where a column for each activity would not fit, one column lists those that change.
    is_wide = sum(max(len(name), 6) + 2 for name in names) > _WIDEST_EFFORTS
    header = [in_unit("from", network.time_unit), "to"]
    header += ["new effort, by class"] if is_wide else names
    if is_scheduled:
        header = ["", *header, "jobs"]
    header.append("then empty")
    rows, before = [], None
    for i, end in pairwise(starts[: _MOST_INTERVAL_ROWS + 1]):
        effort = _visible(plan.effort[i])
        work = [_effort_changes(names, before, effort)] if is_wide else effort
        row = [*plan.times[[i, end]], *work]
        if is_scheduled:
            row = ["*" if plan.times[i] in rate_changes else "", *row, plan.states[end].sum()]
        rows.append([*row, _emptied(plan, i, end)])
        before = plan.effort[i]
    if is_scheduled:
        say("Effort by class, and all the jobs at each row's end. At a *, the rates change.")
    elif not is_wide:
        say("Effort by class, over time:")
    left = [len(header) - 1]
    if is_wide:
        left.append(header.index("to") + 1)
    print_table(header, rows, left)
    unlisted = len(starts) - 1 - len(rows)
    if unlisted:
        more = counted(unlisted, "more interval")
        say(f"... and {more}. For all of them, add -o plan.csv or --json.")


def _row_boundaries(plan: Plan, rate_changes: Floats) -> list[int]:
    """The breakpoints at which the effort or a rate changes, and the last."""
    lasting = np.flatnonzero(np.diff(plan.times) > _VISIBLE_TIME * plan.times[1:])
    new = _visible(np.diff(plan.effort[lasting], axis=0)).any(axis=1)
    new |= np.diff(np.searchsorted(rate_changes, plan.times[lasting], "right")) > 0
    return [*lasting[np.r_[True, new]].tolist(), len(plan.effort)]


def _emptied(plan: Plan, start: int, end: int) -> str:
    emptied = (plan.states[start] > 0) & (plan.states[end] == 0)
    return _first_few([plan.network.classes[i] for i in np.flatnonzero(emptied)])


def _effort_changes(names: tuple[str, ...], before: Floats | None, effort: Floats) -> str:
    if before is None:
        return "as above"
    change = np.abs(_visible(effort - before))
    largest_first = np.argsort(-change, kind="stable")[: np.count_nonzero(change)]
    return _first_few([f"{names[a]}: {figure(effort[a], 3)}" for a in largest_first]) or "the same"


def _visible(effort: Floats) -> Floats:
    return np.where(np.abs(effort) > _VISIBLE_EFFORT, effort, 0.0)


def _first_few(items: list[str]) -> str:
    rest = len(items) - _NAMES_IN_A_CELL
    return ", ".join(items[:_NAMES_IN_A_CELL]) + (f" and {rest} more" if rest > 0 else "")
