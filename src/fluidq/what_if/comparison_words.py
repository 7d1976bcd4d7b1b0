"""A comparison in words and tables."""

import math
from collections.abc import Iterator

from fluidq.display.numbers import figure, percentage
from fluidq.network.durations import readable_unit
from fluidq.objective import OBJECTIVES, Objective
from fluidq.simulation.estimate import Estimate
from fluidq.support.messages import counted, in_unit, listed, quote
from fluidq.tuning.outcome import Standing
from fluidq.tuning.wording import LOST_JOBS_COUNT_FIRST, name_of, percent
from fluidq.what_if.answer import Answer, AnswerTable
from fluidq.what_if.closing import closing_warnings
from fluidq.what_if.comparison import Comparison, Scenario

_VERDICTS = {
    Standing.BETTER: "better",
    Standing.TIED: "no clear difference",
    Standing.WORSE: "worse",
    Standing.BETTER_SERVICE: "nearer to {service}",
    Standing.WORSE_SERVICE: "further from {service}",
    Standing.ONLY_STABLE: "keeps up, unlike the first",
    Standing.UNSTABLE: "cannot keep up",
    Standing.NONE_STABLE: "cannot keep up",
}
_GAINS = Standing.BETTER, Standing.BETTER_SERVICE, Standing.ONLY_STABLE
_TIMES = {"time_in_system": "time in system", "tardiness": "mean tardiness"}
_SHARES = {"on_time": "on time", "abandoned": "gave up", "lost": "lost"}
# More classes than this would bury the other figures. The JSON has them all.
_MOST_SERVICE_LEVELS = 20
# The significant digits of a figure. Its difference and its interval end at the same place.
_DIGITS = 4


def answer_of(comparison: Comparison) -> Answer:
    first, *others = comparison.scenarios
    headline, *details = _conclusion(others)
    return Answer(
        kind="What if",
        subject=first.name,
        headline=headline,
        details=[*details, *_unstated_cost(comparison.scenarios), *_missed_targets(others)],
        warnings=list(_warnings(comparison.scenarios)),
        tables=[_summary(first, others), *(_changes(first, s) for s in others if s.has_figures)],
        notes=list(_notes(comparison.scenarios)),
    )


def _conclusion(others: list[Scenario]) -> list[str]:
    gaining = [scenario for scenario in others if scenario.standing in _GAINS]
    if not gaining:
        return ["No change is clearly better than the first model."]
    best = min(gaining, key=lambda scenario: scenario.simulation.loss)
    name, saving = quote(best.name), best.saving
    objective = OBJECTIVES[best.simulation.objective]
    headline = f"The best change is {name}." if len(others) > 1 else f"{name} is better."
    if saving is None:
        return [headline, "It keeps up with the arrivals, and the first model does not."]
    effect = f"It makes no clear difference to the {objective}."
    if saving.is_clear:
        verb = "lowers" if saving.share > 0 else "raises"
        effect = f"It {verb} the {objective} by {percent(saving)}."
    if best.standing is Standing.BETTER_SERVICE:
        return [headline, f"It comes nearest to {best.service_goal}. That counts first.", effect]
    return [headline, effect]


def _unstated_cost(scenarios: list[Scenario]) -> Iterator[str]:
    """What the cost is, where it rests on the default holding cost."""
    networks = [scenario.simulation.network for scenario in scenarios]
    if scenarios[0].simulation.objective != "cost":
        return
    if any((network.holding_cost != 1).any() for network in networks):
        return
    has_other_costs = any(Objective(network).parts != ["holding_cost"] for network in networks)
    if has_other_costs or any(scenario.machine_cost for scenario in scenarios):
        yield "The cost includes 1 for each job in the system, which is the default holding_cost."
    else:
        yield "No costs are stated, so the cost is just the mean number of jobs in the system."


def _missed_targets(others: list[Scenario]) -> Iterator[str]:
    """For each change that takes it further from the service levels, the worst class."""
    for scenario in others:
        if scenario.standing is not Standing.WORSE_SERVICE:
            continue
        targets = scenario.simulation.network.service_levels
        shares = {name: scenario.figure("service_level", name).mean for name in targets}
        missed = [name for name in targets if shares[name] < targets[name].share]
        if missed:
            name = min(missed, key=lambda name: shares[name] - targets[name].share)
            yield (
                f"With {quote(scenario.name)}, {quote(name)} has {shares[name]:.1%} in time, and "
                f"misses its target of {100 * targets[name].share:g}%."
            )


def _summary(first: Scenario, others: list[Scenario]) -> AnswerTable:
    objective = first.simulation.objective
    decimals = _decimals(*(scenario.figure(objective).mean for scenario in (first, *others)))
    remark = "" if first.has_figures else _VERDICTS[Standing.UNSTABLE]
    rows = [[first.name, _number(first.figure(objective), decimals), "", "", remark]]
    for scenario in others:
        saving, share = scenario.saving, "-"
        if saving is not None and first.figure(objective).mean > 0:
            share = f"{_fixed(-100 * saving.share, 1, signed=True)}%"
        value = _number(scenario.figure(objective), decimals)
        difference = _number(scenario.difference, decimals, signed=True)
        verdict = _VERDICTS[scenario.standing].format(service=scenario.service_goal)
        rows.append([scenario.name, value, difference, share, verdict])
    headings = ["scenario", OBJECTIVES[objective], "difference", "share", "verdict"]
    return AnswerTable("All scenarios", headings, rows, worded=(4,))


def _changes(first: Scenario, scenario: Scenario) -> AnswerTable:
    """Each figure that either model has: before, after, and their paired difference."""

    def estimates(name: str, job_class: str | None = None) -> list[Estimate]:
        before, after = first.figure(name, job_class), scenario.figure(name, job_class)
        return [before, after, scenario.change_in(name, job_class)]

    def numbers(label: str, name: str, factor: float = 1.0) -> list[str]:
        before, after, change = (Estimate(factor * e.samples) for e in estimates(name))
        decimals = _decimals(before.mean, after.mean)
        cells = [_number(estimate, decimals) for estimate in (before, after)]
        return [label, *cells, _number(change, decimals, signed=True)]

    def shares(label: str, name: str, job_class: str | None = None) -> list[str]:
        before, after, change = estimates(name, job_class)
        points = _number(Estimate(100 * change.samples), decimals=1, signed=True)
        cells = [percentage(share.mean, share.half_width) for share in (before, after)]
        return [label, *cells, points if points == "-" else f"{points} points"]

    network = scenario.simulation.network
    rows = [numbers("cost", "cost")]
    if first.machine_cost or scenario.machine_cost:
        before, after = first.machine_cost, scenario.machine_cost
        decimals = _decimals(before, after)
        cells = [_fixed(cost, decimals) for cost in (before, after)]
        rows.append(["of which machines", *cells, _fixed(after - before, decimals, signed=True)])
    rows += [numbers("jobs in the system", "jobs"), numbers("throughput", "throughput")]
    times = dict(_TIMES)
    if first.simulation.controls_release or scenario.simulation.controls_release:
        rows.insert(-1, numbers("of which on the floor", "wip"))
        times["release_wait"] = "wait for release"
    for name, label in times.items():
        if not math.isnan(time := scenario.figure(name).mean):
            factor, unit = readable_unit(time, network.time_unit)
            rows.append(numbers(in_unit(label, unit or None), name, factor))
    for name, label in _SHARES.items():
        if any(share.mean > 0 for share in estimates(name)):
            rows.append(shares(label, name))
    for name, level in list(network.service_levels.items())[:_MOST_SERVICE_LEVELS]:
        label = f"service level of {name} (target {100 * level.share:g}%)"
        rows.append(shares(label, "service_level", name))
    return AnswerTable(scenario.name, ["figure", "before", "after", "difference"], rows)


def _decimals(*means: float) -> int:
    """Enough for the least of some figures that are set side by side."""
    least = min((mean for mean in means if mean > 0), default=1)
    return max(_DIGITS - 1 - math.floor(math.log10(least)), 0)


def _number(estimate: Estimate, decimals: int, signed: bool = False) -> str:
    if math.isnan(estimate.mean):
        return "-"
    mean = _fixed(estimate.mean, decimals, signed)
    if math.isnan(estimate.half_width):
        return mean
    return f"{mean} ± {_fixed(estimate.half_width, decimals)}"


def _fixed(value: float, decimals: int, signed: bool = False) -> str:
    """What rounds to zero has no sign."""
    sign = "+" if signed and round(value, decimals) > 0 else ""
    return f"{sign}{value:z.{decimals}f}"


def _warnings(scenarios: list[Scenario]) -> Iterator[str]:
    unsettled = []
    for scenario in scenarios:
        if scenario.simulation.deadlock is not None:
            yield f"in {quote(scenario.name)}, {scenario.simulation.deadlock}."
        elif scenario.simulation.unstable:
            yield f"the queues of {quote(scenario.name)} grow without bound."
        elif scenario.simulation.settled is False:
            unsettled.append(scenario.name)
    if unsettled:
        yield (
            f"{listed(unsettled)} may not have settled in the warm-up, so the figures may depend "
            "on the start. Give a longer --warmup and --horizon."
        )
    yield from closing_warnings(scenario.simulation for scenario in scenarios)
    giving_up = (Objective(scenario.simulation.network).warning for scenario in scenarios)
    if warning := next(filter(None, giving_up), None):
        yield warning


def _notes(scenarios: list[Scenario]) -> Iterator[str]:
    run = scenarios[0].simulation
    yield (
        f"Each scenario ran {counted(run.replications, 'time')} under {name_of(run.policy)}, on "
        f"the same random jobs, measured from time {figure(run.warmup)} to {figure(run.horizon)}."
    )
    yield "± gives a 95% interval. A difference is from the first model, paired run by run."
    unit = f" The unit is {run.network.time_unit}." if run.network.time_unit else ""
    yield f"Costs and throughput are for a unit of time.{unit}"
    if any(Objective(s.simulation.network, run.objective).ranks_by_lost_jobs for s in scenarios):
        yield LOST_JOBS_COUNT_FIRST
    if not any(scenario.machine_cost for scenario in scenarios):
        yield "No server states a machine_cost, so machines count as free."
