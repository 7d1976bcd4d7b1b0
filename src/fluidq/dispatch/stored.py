"""Reading a dispatch rule from a policy file."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from pydantic import StrictBool

from fluidq.dispatch.base import DispatchRule
from fluidq.network import Network
from fluidq.network.floor import WipCap
from fluidq.support.records import Record

# Each kind of rule, by a key that only its data has. No other name is ever imported.
_READERS = {
    "baseline": "fluidq.dispatch.baselines.named:Baseline.from_data",
    "job_scores": "fluidq.dispatch.job_scores:JobScores.from_data",
    "scores": "fluidq.dispatch.scores:read_tuned",
}


class _Options(Record):
    """The defaults are how rules behaved before a file could say."""

    avoid_setups: StrictBool = True
    takes_over: StrictBool = False
    wip_cap: WipCap | None = None


def rule_data(rule: DispatchRule) -> dict[str, Any]:
    options = _Options(
        avoid_setups=rule.avoid_setups or not rule.network.floor.has_setups,
        takes_over=rule.takes_over,
        wip_cap=rule.wip_cap,
    ).model_dump(exclude_defaults=True)
    return rule.to_data() | ({"options": options} if options else {})


def read_rule(data: dict[str, Any], network: Network) -> DispatchRule:
    data = dict(data)
    options = _Options.read(data.pop("options", {}))
    key = next((key for key in _READERS if key in data), "scores")
    return replace(resolve_name(_READERS[key])(data, network), **options.model_dump())
