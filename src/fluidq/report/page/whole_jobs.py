"""The report's tables of the test on random jobs."""

import math
from typing import NamedTuple

from fluidq.display.network_words import time_of
from fluidq.formats.tables.units import SECONDS
from fluidq.network import Network
from fluidq.network.durations import readable_duration
from fluidq.objective import OBJECTIVES, Objective
from fluidq.report.page.comparisons import Comparison, Row, largest
from fluidq.simulation import occupancy
from fluidq.tuning import wording
from fluidq.tuning.figures import ProductFigures, Result
from fluidq.tuning.outcome import Outcome

# Lead times above this are put in a longer unit: 70,000 minutes say little.
_LONG_TIME = 1000
_COST_PARTS = {
    "holding_cost": "Holding jobs",
    "waiting_cost": "Waiting",
    "abandonment_cost": "Jobs that give up",
    "tardiness_cost": "Late jobs",
}


class FigureTable(NamedTuple):
    """Each row is a name, and then a cell for each column."""

    title: str
    explanation: str
    columns: list[str]
    rows: list[list[str]]


class LeadTimes(NamedTuple):
    """For each product, a row for each rule: its name, and then a cell for each column."""

    unit: str | None
    columns: list[str]
    products: dict[str, list[list[str]]]


def every_rule(outcome: Outcome, network: Network) -> Comparison:
    """The policy first, and then the others from the best, without the one that it is."""
    baselines = outcome.baselines
    others = [
        result
        for result in outcome.results[1:]
        if (result in baselines and result.policy != outcome.kept)
        or not wording.first_under(result.policy)
    ]
    rows = []
    for result in [outcome.subject, *sorted(others, key=lambda result: result.rank)]:
        is_subject = result is outcome.subject
        saving = None if is_subject else outcome.saving_over(result)
        cells = [
            wording.interval(result.value, result.value_ci95) or "unstable",
            wording.percent(saving, signed=True) if saving else "",
        ]
        title, remark = wording.title_of(result, outcome), _remark(result, outcome)
        rows.append(Row(title, result.rank.value, cells, is_subject, remark))
    explanation = wording.method(outcome, network)
    if any(row.size == math.inf for row in rows):
        explanation += " Under an unstable rule, the queues grow without bound."
    columns = [OBJECTIVES[outcome.objective], "the cards save"]
    return Comparison("Every rule that was tested", explanation, columns, rows, largest(rows))


def figure_tables(outcome: Outcome, network: Network) -> list[FigureTable]:
    """Those that the network has something to show in."""
    tables = _changes(outcome, network), _by_the_hour(outcome, network), _occupancy(outcome)
    return [table for table in tables if table.rows]


def lead_times(outcome: Outcome, unit: str | None) -> LeadTimes | None:
    """None if the test has no figures by product."""
    rules = [rule for rule in (outcome.subject, *wording.rivals_of(outcome)) if rule.products]
    if not rules:
        return None
    figures = [product for rule in rules for product in (rule.products or {}).values()]
    longest, scale = max(product.time_in_system or 0 for product in figures), 1.0
    for longer in "hours", "days":
        if longest * scale > _LONG_TIME and 0 < SECONDS.get(unit or "", 0) < SECONDS[longer]:
            unit, scale = longer, scale * SECONDS[unit or ""] / SECONDS[longer]
    is_shown = {
        "mean lead time": True,
        "95% finish within": True,
        "on time": any(product.on_time is not None for product in figures),
        "gave up": any(product.abandoned for product in figures),
        "left at the end": outcome.warmup == 0 and any(product.unfinished for product in figures),
    }
    products: dict[str, list[list[str]]] = {}
    for rule in rules:
        for name, product in (rule.products or {}).items():
            cells = zip(_product_cells(product, scale), is_shown.values(), strict=True)
            row = [
                wording.title_of(rule, outcome),
                *(cell or "–" for cell, shown in cells if shown),
            ]
            products.setdefault(name, []).append(row)
    return LeadTimes(unit, [title for title, shown in is_shown.items() if shown], products)


def _remark(result: Result, outcome: Outcome) -> str:
    if result is not outcome.subject and result.policy == "fluid":
        return "Learned from a model with no randomness; see the last section"
    first = wording.first_under(outcome.kept if result is outcome.subject else result.policy)
    return f"First: {first}" if first else ""


def _changes(outcome: Outcome, network: Network) -> FigureTable:
    """The parts of the cost and the service, beside today's likely rule and the best plain one."""
    rules, unit = [outcome.subject, *wording.rivals_of(outcome)], network.time_unit
    parts, rows = Objective(network).parts, dict[str, list[str]]()
    for rule in rules:
        cells = {}
        if len(parts) > 1:
            cells["Cost in all"] = wording.interval(rule.cost, rule.cost_ci95)
            for part in parts:
                figures = getattr(rule, part), getattr(rule, f"{part}_ci95")
                cells[f"… {_COST_PARTS[part].lower()}"] = wording.interval(*figures)
        if network.floor.has("lead_time"):
            cells["Jobs on time"] = _share(rule.on_time)
            late = rule.tardiness
            cells["Mean time past due"] = "" if late is None else readable_duration(late, unit, 3)
        if network.floor.has("patience"):
            cells["Jobs that give up"] = _share(rule.abandoned)
        for name, target in outcome.subject.service_levels.items():
            title = f"{name}: start within {readable_duration(target.within, unit, 3)}"
            level = rule.service_levels.get(name)
            cells[f"{title} (target {target.target:.0%})"] = _share(level.share if level else None)
        for title, cell in cells.items():
            rows.setdefault(title, [title]).append(cell or "–")
    return FigureTable(
        "What changes",
        "A job that gives up, or is still unfinished past its due date, counts as late."
        if network.floor.has("lead_time", "service_level")
        else "",
        [wording.title_of(rule, outcome) for rule in rules],
        list(rows.values()),
    )


def _by_the_hour(outcome: Outcome, network: Network) -> FigureTable:
    levels = outcome.service_level_over_time
    rows = [
        [time_of(network, time), *(_share(share) or "–" for share in shares)]
        for time, *shares in zip(outcome.service_level_times, *levels.values(), strict=True)
        if any(share is not None for share in shares)
    ]
    explanation = "The share of the arrivals from each time that start in time, under the cards."
    return FigureTable("Service level by time of arrival", explanation, list(levels), rows)


def _occupancy(outcome: Outcome) -> FigureTable:
    rows = [[server, *figures.cells] for server, figures in outcome.occupancy.items()]
    explanation = "How many of a server's machines, beds or people are in use, under the cards."
    return FigureTable("Occupancy", explanation, list(occupancy.HEADINGS), rows)


def _share(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def _product_cells(product: ProductFigures, scale: float) -> list[str]:
    times = product.time_in_system, product.time_in_system_ci95, product.time_in_system_p95
    mean, half_width, most = (time and time * scale for time in times)
    return [
        wording.interval(mean, half_width),
        wording.interval(most and float(f"{most:.3g}"), None),  # as fine as its histogram
        _share(product.on_time),
        _share(product.abandoned),
        "" if product.unfinished is None else f"{product.unfinished:,.1f}",
    ]
