"""A staffing in words and tables."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fluidq.display.network_words import days_in_period, joined, span, time_of
from fluidq.display.numbers import figure, percentage
from fluidq.network import Network
from fluidq.network.durations import readable_duration
from fluidq.support.arrays import Floats
from fluidq.support.messages import counted, printable, quote
from fluidq.tuning.wording import name_of
from fluidq.what_if.answer import Answer, AnswerTable
from fluidq.what_if.closing import closing_warnings
from fluidq.what_if.roster import Roster, Shift
from fluidq.what_if.staffing import ShiftLevel, Staffing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def answer_of(staffing: Staffing) -> Answer:
    roster = staffing.roster
    return Answer(
        kind="Staffing",
        subject=staffing.network.name,
        headline=_headline(staffing),
        details=[_cost(staffing), *_service(staffing)],
        warnings=list(_warnings(staffing)),
        tables=[*(_shifts(staffing, j) for j in roster.servers), _waits(staffing)],
        notes=list(_notes(staffing)),
        picture=None if roster.is_steady else partial(_picture, staffing),
    )


def _headline(staffing: Staffing) -> str:
    network, needs = staffing.network, []
    for j in staffing.roster.servers:
        shifts = network.machine_schedules.get(j)
        counts = [network.machines[j]] if shifts is None else [n for n in shifts.values if n]
        needs.append(f"{quote(network.servers[j])} with {span(counts)}")
    by_shift = ", by shift" if len(staffing.roster.shifts) > len(needs) else ""
    return f"Staff {joined(needs)}{by_shift}."


def _cost(staffing: Staffing) -> str:
    roster, network = staffing.roster, staffing.network
    length, when = _cost_period(roster)
    if set(roster.servers) & network.floor.machine_costs.keys():
        new, old = length * staffing.machine_cost, length * staffing.machine_cost_before
        text = f"That costs {figure(new, separator=',')} {when}"
    else:
        new = staffing.mean_machines[roster.servers].sum()
        old = staffing.mean_machines_before[roster.servers].sum()
        text = f"That is {figure(new)} {'in all' if roster.is_steady else 'on average'}"
        if not roster.is_steady and (days := days_in_period(network)):
            new, old = 24 * days * new, 24 * days * old
            text = f"That is {figure(new, separator=',')} hours on shift {when}"
    if math.isclose(new, old):
        return f"{text}, as now."
    return f"{text}, against {figure(old, separator=',')} now."


def _cost_period(roster: Roster) -> tuple[float, str]:
    """The time for which a cost is given, and its words."""
    network = roster.network
    if roster.is_steady:
        unit = network.time_unit
        return 1.0, f"for each {printable(unit).removesuffix('s') if unit else 'unit of time'}"
    if roster.runs_once:
        return roster.cycle, f"up to time {figure(roster.cycle)}"
    words = {1: "a day", 7: "a week", None: f"in each period of {figure(roster.cycle)}"}
    return roster.cycle, words[days_in_period(network)]


def _service(staffing: Staffing) -> Iterator[str]:
    levels, is_steady = staffing.service_levels, staffing.roster.is_steady
    borderline = sum(level.is_borderline for level in levels)
    text = "Every service level is met" + ("" if is_steady else " in every shift")
    if borderline:
        text += f", {borderline:,} of {len(levels):,} only within the error of the simulation"
    yield f"{text}."
    missed = sum(level.before < level.target for level in levels)
    if levels and all(math.isnan(level.before) for level in levels):
        yield "The present staffing cannot keep up."
    elif missed:
        yield f"The present staffing misses {missed:,} of {counted(len(levels), 'target')}."


def _shifts(staffing: Staffing, j: int) -> AnswerTable:
    """A row for each shift in which a server is open, with its classes' service levels."""
    roster, network = staffing.roster, staffing.network
    served = {network.classes[i] for i in network.activity_class[network.server == j]}
    classes = [name for name in network.service_levels if name in served]
    levels = {(level.job_class, level.start, level.end): level for level in staffing.service_levels}
    headings = ["shift", "offered load", "now", "needed"]
    for name in classes:
        headings += [f"{name} now", f"{name} then"]
    rows = []
    for shift, (load, *machines) in zip(roster.shifts, _by_shift(staffing).tolist(), strict=True):
        if shift.server != j:
            continue
        shift_levels = [levels.get((name, shift.start, shift.end)) for name in classes]
        if any(machines) or any(shift_levels) or load > 0:
            row = [_hours(roster, shift), figure(round(load, 1)), *map(figure, machines)]
            rows.append(row + [cell for level in shift_levels for cell in _level_cells(level)])
    return AnswerTable(f"{network.servers[j]}, and the share that starts in time", headings, rows)


def _by_shift(staffing: Staffing) -> Floats:
    """A row for each shift: its offered load, and its machines before and after."""
    roster, group = staffing.roster, staffing.network.server_group
    # The load of a server that shares a class depends on the rule.
    is_alone = np.bincount(group)[group[roster.shift_server]] == 1
    loads = np.where(is_alone, roster.assignments[0].offered_loads, np.nan)
    before = [_machines_in(roster, roster.network, shift) for shift in roster.shifts]
    after = [_machines_in(roster, staffing.network, shift) for shift in roster.shifts]
    return np.c_[loads, before, after]


def _machines_in(roster: Roster, network: Network, shift: Shift) -> float:
    """A network's mean machines through one shift."""
    schedule = network.machine_schedules.get(shift.server)
    return network.machines[shift.server] if schedule is None else roster.mean_over(schedule, shift)


def _hours(roster: Roster, shift: Shift) -> str:
    if roster.is_steady:
        return "always"
    start = time_of(roster.network, shift.start)
    if roster.runs_once and shift.end == roster.cycle:
        return f"from {start}"
    return f"{start} to {time_of(roster.network, shift.end % roster.cycle or shift.end)}"


def _level_cells(level: ShiftLevel | None) -> list[str]:
    if level is None:
        return ["-", "-"]
    mark = "* " if level.is_borderline else ""
    return [percentage(level.before, math.nan), mark + percentage(level.share, level.share_ci95)]


def _waits(staffing: Staffing) -> AnswerTable:
    network, run, rows = staffing.network, staffing.simulation, []
    for name, level in network.service_levels.items():
        i = network.classes.index(name)
        times = level.within, run.waiting_time.mean[i], run.waiting_time_p95.mean[i]
        within, *waits = (_duration(time, network) for time in times)
        share = percentage(run.service_level.mean[i], run.service_level.half_width[i])
        rows.append([name, f"{100 * level.share:g}% within {within}", share, *waits])
    headings = ["class", "target", "in time", "mean wait", "95% wait at most"]
    return AnswerTable("Over all shifts, with the new staffing", headings, rows, worded=(1,))


def _duration(time: float, network: Network) -> str:
    return "-" if math.isnan(time) else readable_duration(time, network.time_unit)


def _warnings(staffing: Staffing) -> Iterator[str]:
    network, run = staffing.network, staffing.simulation
    if run.deadlock is not None:
        yield f"{run.deadlock}."
    elif run.unstable:
        yield f"some queues grow without bound under {run.policy}. Try another --policy."
    yield from closing_warnings([run])
    staffed_for = {level.job_class for level in staffing.service_levels}
    for name, level in network.service_levels.items():
        share = run.service_level.mean[network.classes.index(name)]
        if name not in staffed_for and share < level.share:
            yield (
                f"class {quote(name)} misses its service level, with {share:.1%} in time. Its "
                "servers state no machine_cost, so they keep their machines."
            )


def _notes(staffing: Staffing) -> Iterator[str]:
    roster, network, run = staffing.roster, staffing.network, staffing.simulation
    if run.abandoned.mean > 0:
        yield f"{run.abandoned.mean:.1%} of the jobs give up. They count as not in time."
    if run.lost.mean > 0:
        yield f"{run.lost.mean:.1%} of the jobs find no room. They count as not in time."
    yield "The offered load is the number that the arrivals would keep busy, with no one idle."
    yield (
        f"Jobs are served by {name_of(run.policy)}, and count in the shift in which they arrive. "
        "± gives a 95% interval, from runs that had no part in the choice."
    )
    if any(level.is_borderline for level in staffing.service_levels):
        yield "* Too close to the target to call. Add one to be sure, or give a higher --effort."
    yield "With one fewer in any shift, the simulation missed a target or left a server empty."
    yield "The numbers are those at work. Add to them for breaks or absence that the model lacks."
    kept = [name for j, name in enumerate(network.servers) if j not in roster.servers]
    if kept:
        yield f"These keep their machines: {joined(kept)}."


def _picture(staffing: Staffing) -> "Figure":
    from fluidq.display.staffing import ShiftChart, staffing_figure

    roster, charts = staffing.roster, []
    starts, figures = np.array([shift.start for shift in roster.shifts]), _by_shift(staffing)
    for j in roster.servers:
        shifts = roster.shift_server == j
        charts.append(ShiftChart(staffing.network.servers[j], starts[shifts], *figures[shifts].T))
    return staffing_figure(staffing.network, roster.cycle, charts)
