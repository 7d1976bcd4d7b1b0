"""Gathering the report's sections, and filling its template."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from fluidq.display.page import render_html
from fluidq.evaluation.api import evaluate
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, protect_sources, require_writable, write_text
from fluidq.network import Network
from fluidq.objective import Objective
from fluidq.policy import BasePolicy
from fluidq.report.cards import cards_of
from fluidq.report.cards.by_job import formula_of
from fluidq.report.page.fluid import fluid_section
from fluidq.report.page.fresh_jobs import outcome_of
from fluidq.report.page.network import network_section
from fluidq.report.page.whole_jobs import answer_section
from fluidq.report.views import TYPICAL_JOBS
from fluidq.support.arguments import Progress, require_whole
from fluidq.support.arrays import Floats


class _Sheet(NamedTuple):
    """The characters across and the rows down that surely fit a card on A4 or Letter paper."""

    width: int
    height: int


class _Origin(NamedTuple):
    """The state that the plan starts from, and a phrase for it."""

    state: Floats
    phrase: str


# Measured in Chromium with a wide font, for the two sizes of print in page.css
_LARGE_PRINT = _Sheet(74, 35)
_SMALL_PRINT = _Sheet(98, 80)
# Cards with more lines than this in all are printed small.
_MOST_LINES_IN_LARGE_PRINT = 400
# Cards that fill more rows than this in all are folded, so that the rest of the page can be found.
_MOST_ROWS_UNFOLDED = 150


def write_report(
    policy: BasePolicy,
    path: FilePath,
    state: ArrayLike | None,
    starts: int,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
) -> None:
    """Write the page. The arguments are those of `Policy.report`."""
    require_writable(path)
    protect_sources(path, Kind.REPORT)
    require_whole("starts", starts, 0)
    require_whole("seed", seed, 0)
    network = policy.network
    origin = _origin(network, state)
    outcome = outcome_of(policy, starts > 0, seed, jobs, progress)
    # A policy that was only tuned has no fluid decisions to test, draw or set beside a plan.
    evaluation = None
    if starts and policy.is_learned:
        evaluation = evaluate(
            policy, starts=starts, test_states=0, seed=seed, jobs=jobs, progress=progress
        )
    if progress is not None:
        progress("Drawing", 0, None)
    objective = Objective(network, "cost" if outcome is None else outcome.objective)
    page = render_html(
        __package__,
        "report",
        policy=policy,
        network=network,
        test=None if outcome is None else answer_section(outcome, network),
        cards=cards_html(policy),
        layout=network_section(network, origin.state if policy.is_learned else network.initial),
        fluid=fluid_section(policy, evaluation, origin.state) if policy.is_learned else None,
        origin=origin,
        left_out_of_plan=objective.left_out_of_plan,
    )
    write_text(path, page)


def cards_html(policy: BasePolicy) -> Markup:
    """The cards, or nothing if the policy leaves out some states."""
    rule = policy.dispatcher
    if rule is None:
        return Markup()
    cards = cards_of(rule, policy.preemptive)
    small_print = sum(len(card.lines) for card in cards) > _MOST_LINES_IN_LARGE_PRINT
    return render_html(
        __package__,
        "cards",
        cards=cards,
        folded=sum(card.rows(_LARGE_PRINT.width) for card in cards) > _MOST_ROWS_UNFOLDED,
        small_print=small_print,
        page=_SMALL_PRINT if small_print else _LARGE_PRINT,
        formula=formula_of(rule),
        unit=policy.network.time_unit,
    )


def _origin(network: Network, state: ArrayLike | None) -> _Origin:
    if state is not None:
        return _Origin(network.check_state(state), "the state given")
    if network.initial.any():
        return _Origin(network.initial, "the network's initial jobs")
    typical = np.full(len(network.classes), TYPICAL_JOBS)
    return _Origin(typical, f"{TYPICAL_JOBS:g} jobs in each class")
