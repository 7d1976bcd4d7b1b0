"""A policy as a Python module of its own. A user's names appear in it only as string literals."""

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

import fluidq
from fluidq.dispatch import ranking
from fluidq.dispatch.base import DispatchRule, batch_sizes
from fluidq.dispatch.overflow import Overflow
from fluidq.dispatch.table import dispatch_all, machine_loads
from fluidq.network.products import LEAST_WEIGHT, Routes
from fluidq.policy import BasePolicy
from fluidq.report.exports.source import Source
from fluidq.report.rules import rules_text


def module_text(policy: BasePolicy) -> str:
    """The module's source. It needs only NumPy or, for a rule that ranks jobs, nothing."""
    rule = policy.tuned and policy.tuned.on_single_jobs
    source = Source(with_numpy=rule is None)
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("ranking.py.jinja" if rule else "module.py.jinja").render(
        network=policy.network,
        version=fluidq.__version__,
        rules=rules_text(policy).split("\n"),
        literal=source.literal,
        definitions=source.definitions,
        **(_for_jobs(rule, source) if rule else _for_counts(policy, source)),
    )


def _for_counts(policy: BasePolicy, source: Source) -> dict[str, object]:
    """What the template needs for a policy that decides from the counts of jobs."""
    network = policy.network
    decide, arrays = policy.decider.standalone()
    shifts = tuple((j, *map(np.array, shift)) for j, shift in network.machine_schedules.items())
    return {
        "policy": policy,
        "shifts": (network.period or 0, shifts),
        "batches": batch_sizes(network),
        "arrays": arrays,
        "decide": source.function(decide),
        "dispatch": policy.dispatcher and source.function(dispatch_all),
        "loads": policy.dispatcher and source.function(machine_loads),
    }


def _for_jobs(rule: DispatchRule, source: Source) -> dict[str, object]:
    """What the template needs for a rule that scores single jobs."""
    network, routes = rule.network, Routes.of(rule.network)
    activities: list[list[tuple[str, int]]] = [[] for _ in network.classes]
    for a in Overflow.fastest_first(network).order.tolist():
        activities[network.activity_class[a]].append((network.activities[a][1], a))
    functions = ranking.count_waiting, ranking.class_score, ranking.job_score
    return {function.__name__: source.function(function) for function in functions} | {
        "ranking": rule.table.ranking,
        "avoid_setups": rule.avoid_setups or not network.floor.has_setups,
        "least_weight": LEAST_WEIGHT,
        "highest_cost": max((p.tardiness_cost for p in network.floor.products), default=0.0),
        "signals": ranking.signal_count(len(network.servers), len(network.classes)),
        "lead_times": routes.remaining[routes.entry],
        "activities": [*map(tuple, activities)],
    }
