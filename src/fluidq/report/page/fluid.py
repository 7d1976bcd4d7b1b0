"""The report's section on the fluid policy: its tests, its trees, its regions and a plan."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from fluidq.control.rules import Rule
from fluidq.display.branches import Branch
from fluidq.display.page import inline_svg
from fluidq.display.plans import plan_figure
from fluidq.evaluation.api import Evaluation
from fluidq.network import Network
from fluidq.policy import BasePolicy
from fluidq.report.outline import DRAWN_TERMS, Clause, branches, clauses
from fluidq.report.page.comparisons import Comparison, fluid_comparisons
from fluidq.report.rules import rates_note
from fluidq.report.slice_plots import slice_figure
from fluidq.report.views import switching_slices
from fluidq.solver import Plan, solve
from fluidq.support.arrays import Floats

_MOST_SLICES = 4
# With more leaves than this in all, the page lists the servers, and unfolds only a small one.
_MOST_LEAVES_UNFOLDED = 48
# A plan is drawn through at most this many changes of schedule.
_MOST_CHANGES = 100
# A plan gets a close-up if this share of its switches falls in the `_CROWDED` share of its time.
_MOST_SWITCHES = 0.85
_CROWDED = 0.25
# A plan with so few intervals needs no close-up.
_FEW_INTERVALS = 6
# Seconds, after which the report shows the best plan so far, and says that it is not exact
_TIME_LIMIT = 120.0


class Outline(NamedTuple):
    """One tree, in both its shapes."""

    scope: str
    leaves: int
    depth: int
    clauses: list[Clause]
    root: Branch


class ServerTrees(NamedTuple):
    """The trees of one server, or of several that share them."""

    servers: tuple[str, ...]
    classes: list[str]
    outlines: list[Outline]
    unfolded: bool


class FluidSection(NamedTuple):
    """What fluid.html.jinja shows."""

    comparisons: list[Comparison]
    rates_note: str
    trees: list[ServerTrees]
    slices: list[Markup]
    plan: Plan
    plan_picture: Markup
    close_up: Markup | None


def fluid_section(policy: BasePolicy, evaluation: Evaluation | None, state: Floats) -> FluidSection:
    """The plan starts from `state`."""
    horizon = _horizon(policy.network)
    plan = solve(policy.network, state, policy.robust, horizon, time_limit=_TIME_LIMIT)
    slices = (slice_figure(policy, view) for view in switching_slices(policy, _MOST_SLICES))
    return FluidSection(
        comparisons=fluid_comparisons(policy, evaluation),
        rates_note=rates_note(policy),
        trees=_server_trees(policy),
        slices=[inline_svg(figure, f"slice{k}") for k, figure in enumerate(slices)],
        plan=plan,
        plan_picture=inline_svg(plan_figure(plan.chart()), "plan"),
        close_up=_close_up(plan),
    )


def _server_trees(policy: BasePolicy) -> list[ServerTrees]:
    network, rules = policy.network, policy.decider.rules()
    few = sum(rule.tree.leaves for rule in rules) <= _MOST_LEAVES_UNFOLDED
    # The smallest tree that has more than one test, or else the smallest
    example = min(rules, key=lambda rule: (rule.tree.leaves < 3, rule.tree.leaves)).servers
    found: dict[tuple[str, ...], ServerTrees] = {}
    for rule in rules:
        unfolded = few or rule.servers == example
        trees = found.setdefault(
            rule.servers, ServerTrees(rule.servers, _classes_of(network, rule), [], unfolded)
        )
        shapes = clauses(rule, network.classes), branches(rule, network.classes, DRAWN_TERMS)
        trees.outlines.append(Outline(rule.scope, rule.tree.leaves, rule.tree.depth, *shapes))
    return list(found.values())


def _classes_of(network: Network, rule: Rule) -> list[str]:
    servers = [network.servers.index(server) for server in rule.servers]
    served = network.activity_class[np.isin(network.server, servers)]
    return [network.classes[i] for i in np.unique(served)]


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
