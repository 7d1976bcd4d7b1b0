"""The report's answer, with its tables of the test on random jobs."""

import math
from typing import NamedTuple

from fluidq.dispatch.baselines import entry_of
from fluidq.display.network_words import time_of
from fluidq.network import Network
from fluidq.network.durations import readable_duration, readable_unit, seconds_in
from fluidq.objective import OBJECTIVES, Objective
from fluidq.report.page.comparisons import Comparison, Row, largest, tuning_trade_off
from fluidq.simulation import occupancy
from fluidq.tuning import wording
from fluidq.tuning.figures import ProductFigures, Result
from fluidq.tuning.outcome import Outcome

# Lead times above this are put in a longer unit: 70,000 minutes say little.
_LONG_TIME = 1000
_NO_FIGURE = "–"
_COST_PARTS = {
    "holding_cost": "… of holding jobs",
    "waiting_cost": "… of waiting",
    "abandonment_cost": "… of jobs that give up",
    "tardiness_cost": "… of late jobs",
}


class Cell(NamedTuple):
    text: str
    misses_target: bool = False


class FigureTable(NamedTuple):
    """Each row is a name, with a cell for each column."""

    title: str
    explanation: str
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]


class RuleRow(NamedTuple):
    rule: str
    cells: list[str]
    ours: bool


class LeadTimes(NamedTuple):
    """For each product, a row for each rule."""

    unit: str | None
    columns: list[str]
    products: dict[str, list[RuleRow]]


class AnswerSection(NamedTuple):
    """What report.html.jinja shows of the test. A table that has no rows is not shown."""

    objective: str
    cost_parts: list[str]
    action: str
    reason: str
    savings: list[tuple[str, str]]
    cautions: list[str]
    best_rule: str
    changes: FigureTable
    every_rule: Comparison
    by_the_hour: FigureTable
    occupancy: FigureTable
    skipped: list[str]
    trade_off: Comparison | None
    lead_times: LeadTimes | None


def answer_section(outcome: Outcome, network: Network) -> AnswerSection:
    action, reason = wording.advice(outcome)
    best, best_rule = outcome.best_baseline, ""
    if best is not None and best.policy != outcome.kept:
        name, first = wording.name_of(best.policy), wording.first_under(best.policy)
        best_rule = f"Under {name}, what goes first is {first}."
    return AnswerSection(
        objective=outcome.objective,
        cost_parts=Objective(network).parts,
        action=action,
        reason=reason,
        savings=wording.savings(outcome),
        cautions=wording.cautions(outcome, network),
        best_rule=best_rule,
        changes=_changes(outcome, network),
        every_rule=_every_rule(outcome, network),
        by_the_hour=_by_the_hour(outcome, network),
        occupancy=_occupancy(outcome),
        skipped=outcome.skipped,
        trade_off=tuning_trade_off(outcome),
        lead_times=_lead_times(outcome, network.time_unit),
    )


def _every_rule(outcome: Outcome, network: Network) -> Comparison:
    """The policy first, and then the others from the best, without the one that it is."""
    baselines = [result for result in outcome.baselines if result.policy != outcome.kept]
    others = [
        result
        for result in outcome.results[1:]
        if result in baselines or entry_of(result.policy) is None
    ]
    misses_service = any(result.shortfall for result in outcome.results)
    rows = []
    for result in [outcome.subject, *sorted(others, key=lambda result: result.rank)]:
        is_subject = result is outcome.subject
        saving = None if is_subject else outcome.saving_over(result)
        cells = [
            wording.interval(result.value, result.value_ci95) or "unstable",
            wording.percent(saving, signed=True) if saving else "",
        ]
        if misses_service:
            cells.append(_NO_FIGURE if result.value is None else _share(result.shortfall))
        title = wording.title_of(result, outcome)
        if is_subject and outcome.is_baseline:
            title += f" ({wording.name_of(outcome.kept)})"
        rows.append(Row(title, result.rank.value, cells, is_subject, _remark(result, outcome)))
    explanation = wording.method(outcome, network)
    if any(row.size == math.inf for row in rows):
        explanation += " Under an unstable rule, the queues grow without bound."
    columns = [OBJECTIVES[outcome.objective], "the cards save"]
    if misses_service:
        columns.append("service missed by")
        explanation += " The rules that come nearest to the service levels are listed first."
    return Comparison("Every rule that was tested", explanation, columns, rows, largest(rows))


def _remark(result: Result, outcome: Outcome) -> str:
    if result is not outcome.subject and result.policy == "fluid":
        return "Learned from a model with no randomness; see the last section"
    first = wording.first_under(outcome.kept if result is outcome.subject else result.policy)
    return f"First: {first}" if first else ""


def _changes(outcome: Outcome, network: Network) -> FigureTable:
    """The parts of the cost and the service, beside today's likely rule and the best plain one."""
    rules = [outcome.subject, *wording.rivals_of(outcome)]
    figures = [_service_and_costs(rule, outcome, network) for rule in rules]
    rows = [(title, [column[title] for column in figures]) for title in figures[0]]
    notes = []
    if network.floor.has("lead_time"):
        notes.append("A job that gives up, or is unfinished past its due date, counts as late.")
    if network.floor.has("service_level"):
        notes.append("A job that gives up has not started in time. ▼ marks a missed target.")
    columns = [wording.title_of(rule, outcome) for rule in rules]
    return FigureTable("What changes", " ".join(notes), columns, rows)


def _service_and_costs(rule: Result, outcome: Outcome, network: Network) -> dict[str, Cell]:
    """One rule's column of `_changes`, by the titles of the rows."""
    unit, parts, texts = network.time_unit, Objective(network).parts, {}
    if len(parts) > 1:
        texts["Cost in all"] = wording.interval(rule.cost, rule.cost_ci95)
        for part in parts:
            mean, half_width = getattr(rule, part), getattr(rule, f"{part}_ci95")
            texts[_COST_PARTS[part]] = wording.interval(mean, half_width)
    if network.floor.has("lead_time"):
        texts["Jobs on time"] = _share(rule.on_time)
        late = rule.tardiness
        texts["Mean time past due"] = "" if late is None else readable_duration(late, unit, 3)
    if network.floor.has("patience"):
        texts["Jobs that give up"] = _share(rule.abandoned)
    if network.floor.has("buffer_size"):
        texts["Arrivals that are lost"] = _share(rule.lost)
    if network.floor.controls_release or outcome.wip_cap is not None:
        texts["Jobs on the floor"] = wording.interval(rule.wip, rule.wip_ci95)
        wait = "" if rule.release_wait is None else readable_duration(rule.release_wait, unit, 3)
        texts["Mean wait for release, within the lead time"] = wait
    cells = {title: Cell(text or _NO_FIGURE) for title, text in texts.items()}
    for name, goal in outcome.subject.service_levels.items():
        within, level = readable_duration(goal.within, unit, 3), rule.service_levels.get(name)
        title = f"{name}: start within {within} (target {goal.target:.0%})"
        cells[title] = _service_cell(None if level is None else level.share, goal.target)
    return cells


def _by_the_hour(outcome: Outcome, network: Network) -> FigureTable:
    levels, goals = outcome.service_level_over_time, outcome.subject.service_levels
    targets = [goals[name].target if name in goals else 0.0 for name in levels]
    rows = [
        (time_of(network, time), list(map(_service_cell, shares, targets)))
        for time, *shares in zip(outcome.service_level_times, *levels.values(), strict=True)
        if any(share is not None for share in shares)
    ]
    explanation = (
        "The share of the arrivals from each time that start in time, under the cards. "
        "▼ marks a missed target."
    )
    return FigureTable("Service level by time of arrival", explanation, list(levels), rows)


def _occupancy(outcome: Outcome) -> FigureTable:
    rows = [(name, list(map(Cell, figures.cells))) for name, figures in outcome.occupancy.items()]
    explanation = "How many of a server's machines, beds or people are in use, under the cards."
    return FigureTable("Occupancy", explanation, list(occupancy.HEADINGS), rows)


def _lead_times(outcome: Outcome, unit: str | None) -> LeadTimes | None:
    """None if the test has no figures by product."""
    rules = [rule for rule in (outcome.subject, *wording.rivals_of(outcome)) if rule.products]
    if not rules:
        return None
    figures = [product for rule in rules for product in (rule.products or {}).values()]
    scale, unit = _unit_for(max(product.time_in_system or 0 for product in figures), unit)
    columns = ["mean lead time", "95% finish within"]
    if any(product.on_time is not None for product in figures):
        columns.append("on time")
    if any(product.abandoned for product in figures):
        columns.append("gave up")
    if outcome.warmup == 0 and any(product.unfinished for product in figures):
        columns.append("left at the end")
    products: dict[str, list[RuleRow]] = {}
    for rule in rules:
        title = wording.title_of(rule, outcome)
        for name, product in (rule.products or {}).items():
            by_column = _product_cells(product, scale)
            cells = [by_column[column] or _NO_FIGURE for column in columns]
            products.setdefault(name, []).append(RuleRow(title, cells, rule is outcome.subject))
    return LeadTimes(unit, columns, products)


def _unit_for(longest: float, unit: str | None) -> tuple[float, str | None]:
    """The factor to the unit in which lead times up to `longest` read best, and that unit."""
    seconds = seconds_in(unit)
    if seconds is None:
        return 1.0, unit
    if longest < 1:
        return readable_unit(longest, unit)
    scale = 1.0
    for longer in "hours", "days":
        factor = seconds / (seconds_in(longer) or seconds)
        if longest * scale > _LONG_TIME and factor < scale:
            scale, unit = factor, longer
    return scale, unit


def _product_cells(product: ProductFigures, scale: float) -> dict[str, str]:
    times = product.time_in_system, product.time_in_system_ci95, product.time_in_system_p95
    mean, half_width, p95 = (None if time is None else time * scale for time in times)
    return {
        "mean lead time": wording.interval(mean, half_width),
        # A percentile comes from a histogram, which is good for three digits.
        "95% finish within": "" if p95 is None else wording.interval(float(f"{p95:.3g}"), None),
        "on time": _share(product.on_time),
        "gave up": _share(product.abandoned),
        "left at the end": "" if product.unfinished is None else f"{product.unfinished:,.1f}",
    }


def _service_cell(share: float | None, target: float) -> Cell:
    return Cell(_NO_FIGURE) if share is None else Cell(_share(share), share < target)


def _share(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"
