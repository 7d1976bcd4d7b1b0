"""Gathering what the report shows, and filling its template."""

from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from fluidq.display.network_words import bottleneck_of, load_notes, period_of, product_table
from fluidq.display.networks import names_fit, network_figure
from fluidq.display.page import inline_svg, render_html
from fluidq.display.plans import plan_figure
from fluidq.display.schedules import schedules_figure
from fluidq.evaluation.api import Evaluation, evaluate
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, protect_sources, require_writable, write_text
from fluidq.network import Network
from fluidq.objective import Objective
from fluidq.policy import BasePolicy
from fluidq.report.cards import cards_of
from fluidq.report.cards.by_job import formula_of
from fluidq.report.outline import is_learned
from fluidq.report.page import comparisons, whole_jobs
from fluidq.report.page.fresh_jobs import outcome_of
from fluidq.report.page.servers import class_rows, fluid_trees, route_steps, server_table
from fluidq.report.rules import rates_note
from fluidq.report.slice_plots import slice_figure
from fluidq.report.views import TYPICAL_JOBS, telling_slices
from fluidq.solver import Plan, solve
from fluidq.support.arguments import Progress, require_whole
from fluidq.support.arrays import Floats
from fluidq.tuning import wording
from fluidq.tuning.outcome import Outcome

_MOST_SLICES = 4
# A plan is drawn through at most so many changes of schedule.
_MOST_CHANGES = 100
# A plan gets a close-up if this share of its switches falls in the `_CROWDED` share of its time.
_MOST_SWITCHES = 0.85
_CROWDED = 0.25
# A plan with so few intervals needs none.
_FEW_INTERVALS = 6
# Beyond this, as in a whole fab, the boxes of a route would be under a point wide.
_MOST_CLASSES_DRAWN = 500
# Longer cards than these in all are folded, so that the page opens at once and can be scanned.
_MOST_LINES_UNFOLDED = 400
# The characters across and the rows down that surely fit a printed card, on A4 or Letter paper.
# They were measured in Chromium with a wide font, for the two sizes in report.css.
_LARGE_PRINT = (74, 35)
_SMALL_PRINT = (98, 80)
# Seconds, after which the report shows the best plan so far, and says that it is not exact
_TIME_LIMIT = 120.0


def write_report(
    policy: BasePolicy,
    path: FilePath,
    state: ArrayLike | None,
    starts: int,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
) -> None:
    """`Policy.report`."""
    require_writable(path)
    protect_sources(path, Kind.REPORT)
    require_whole("starts", starts, 0)
    require_whole("seed", seed, 0)
    network, learned = policy.network, is_learned(policy)
    origin, origin_words = _origin(network, state)
    test = outcome_of(policy, starts > 0, seed, jobs, progress)
    # A policy that was only tuned has no fluid decisions to test, draw or set beside a plan.
    evaluation = None
    if starts and learned:
        evaluation = evaluate(
            policy, starts=starts, test_states=0, seed=seed, jobs=jobs, progress=progress
        )
    if progress is not None:
        progress("Drawing", 0, None)
    page = render_html(
        __package__,
        "report",
        policy=policy,
        network=network,
        test=test and _answer(test, policy),
        cards=cards_html(policy),
        **_network(network, origin if learned else network.initial),
        fluid=learned and _fluid_evidence(policy, evaluation, origin) | {"origin": origin_words},
        left_out_of_plan=Objective(network, test.objective if test else "cost").left_out_of_plan,
    )
    write_text(path, page)


def _answer(outcome: Outcome, policy: BasePolicy) -> dict[str, Any]:
    network, best = policy.network, outcome.best_baseline
    best_rule = ""
    if best is not None and best.policy != outcome.kept:
        name, first = wording.name_of(best.policy), wording.first_under(best.policy)
        best_rule = f"Under {name}, what goes first is {first}."
    return {
        "objective": outcome.objective,
        "cost_parts": Objective(network).parts,
        "advice": wording.advice(outcome),
        "best_rule": best_rule,
        "cautions": wording.cautions(outcome, network),
        "savings": wording.savings(outcome),
        "tables": whole_jobs.figure_tables(outcome, network),
        "comparison": whole_jobs.every_rule(outcome, network),
        "skipped": outcome.skipped,
        "trade_off": comparisons.tuning_trade_off(policy),
        "lead_times": whole_jobs.lead_times(outcome, network.time_unit),
    }


def cards_html(policy: BasePolicy) -> Markup:
    """The cards, or nothing if the policy leaves out some states."""
    if (rule := policy.dispatcher) is None:
        return Markup()
    cards = cards_of(rule, policy.preemptive)
    folded = sum(len(card.lines) for card in cards) > _MOST_LINES_UNFOLDED
    return render_html(
        __package__,
        "cards",
        cards=cards,
        folded=folded,
        page=_SMALL_PRINT if folded else _LARGE_PRINT,
        formula=formula_of(rule),
        unit=policy.network.time_unit,
    )


def _network(network: Network, state: Floats) -> dict[str, Any]:
    is_small = len(network.classes) <= _MOST_CLASSES_DRAWN
    is_drawn = is_small and names_fit(network)
    return {
        "routes": route_steps(network) if is_small and not is_drawn else [],
        "network_picture": is_drawn and inline_svg(network_figure(network), "network"),
        "bottleneck": bottleneck_of(network),
        "load_notes": load_notes(network),
        "schedules_picture": network.is_scheduled
        and inline_svg(schedules_figure(network), "schedules"),
        "period": network.period and period_of(network),
        "servers": server_table(network),
        "products": product_table(network),
        "classes": class_rows(network, state),
    }


def _fluid_evidence(
    policy: BasePolicy, evaluation: Evaluation | None, origin: Floats
) -> dict[str, Any]:
    horizon = _horizon(policy.network)
    plan = solve(policy.network, origin, policy.robust, horizon, time_limit=_TIME_LIMIT)
    slices = (slice_figure(policy, view) for view in telling_slices(policy, _MOST_SLICES))
    return {
        "comparisons": comparisons.fluid_comparisons(policy, evaluation),
        "rates_note": rates_note(policy),
        "trees": fluid_trees(policy),
        "slices": [inline_svg(figure, f"slice{k}") for k, figure in enumerate(slices)],
        "horizon": horizon,
        "plan": plan,
        "plan_picture": inline_svg(plan_figure(plan.chart()), "plan"),
        "close_up": _close_up(plan),
    }


def _origin(network: Network, state: ArrayLike | None) -> tuple[Floats, str]:
    """The state that the plan starts from, and a phrase for it."""
    if state is not None:
        return network.check_state(state), "the state given"
    if network.initial.any():
        return network.initial, "the network's initial jobs"
    return np.full(len(network.classes), TYPICAL_JOBS), f"{TYPICAL_JOBS:g} jobs in each class"


def _horizon(network: Network) -> float | None:
    """Two periods, since the first starts from any state, or as many changes as can be drawn."""
    end = 2 * network.period if network.period and network.is_scheduled else None
    changes = network.change_times(end or np.inf)
    return float(changes[_MOST_CHANGES]) if len(changes) > _MOST_CHANGES else end


def _close_up(plan: Plan) -> Markup | None:
    """A picture of the plan's start, if most of its switches are crowded there."""
    until = float(np.quantile(plan.times, _MOST_SWITCHES))
    crowded = 0 < until < _CROWDED * plan.times[-1] and len(plan.effort) > _FEW_INTERVALS
    return inline_svg(plan_figure(plan.chart(until)), "close-up") if crowded else None
