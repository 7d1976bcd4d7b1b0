"""The dispatch rules in common use. Each is a function from a network to a `DispatchRule`.

The functions load on first use, so that `--help` can list the names without waiting for Numba.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from fluidq.dispatch.base import DispatchRule
    from fluidq.network import Network

# After a baseline's name, this puts the shortest setup before the rule's own choice.
AVOIDING_SETUPS = "+avoid-setups"


def _always(network: "Network") -> bool:
    return True


def _flexible(network: "Network") -> bool:
    return network.is_flexible


def _impatient(network: "Network") -> bool:
    return network.floor.has("patience")


def _dated(network: "Network") -> bool:
    return network.floor.has("lead_time")


def _shop(network: "Network") -> bool:
    return _dated(network) or not network.floor.is_plain


def _routed_shop(network: "Network") -> bool:
    return _shop(network) and len(network.routing.target) > 0


class BaselineEntry(NamedTuple):
    """
    Attributes:
        function: Its module in this package, and its function.
        title: Its name in a sentence.
        first: What goes first under it.
        suits: Whether it is compared by default on a network. Any can be run by its name.
    """

    function: str
    title: str
    first: str
    suits: Callable[["Network"], bool] = _always


# From the plainest, which wins a tie
BASELINES = {
    "FCFS": BaselineEntry(
        "first_come:FirstComeFirstServed",
        "first come, first served",
        "the job that has waited longest",
    ),
    "LBFS": BaselineEntry(
        "static:last_buffer_first",
        "last buffer first",
        "the job furthest along its route, or else the class that is listed last",
    ),
    "cmu": BaselineEntry(
        "static:c_mu", "the cμ rule", "the highest holding cost (c) × service rate (μ)"
    ),
    "MaxWeight": BaselineEntry(
        "max_weight:max_weight", "MaxWeight", "the highest queue × holding cost × service rate"
    ),
    "MaxPressure": BaselineEntry(
        "max_weight:max_pressure",
        "MaxPressure",
        "the class whose queue, weighted by cost, most exceeds that of its next step",
    ),
    "cmu/theta": BaselineEntry(
        "static:c_mu_over_theta",
        "the cμ/θ rule",
        "the highest cost of waiting and giving up (c) × service rate (μ) × patience (1/θ)",
        _impatient,
    ),
    "FSF": BaselineEntry(
        "first_come:FastestServerFirst",
        "fastest server first",
        "the job that has waited longest, at the fastest free server",
        _flexible,
    ),
    "LISF": BaselineEntry(
        "first_come:LongestIdleServerFirst",
        "longest idle server first",
        "the job that has waited longest, at the machine idle longest",
        _flexible,
    ),
    "SPT": BaselineEntry(
        "job_shop:shortest_processing_time",
        "shortest processing time",
        "the job that is quickest to serve",
        _shop,
    ),
    "LWNQ": BaselineEntry(
        "job_shop:least_work_in_next_queue",
        "least work in the next queue",
        "the job whose next server has least to do",
        _routed_shop,
    ),
    "2PT+WINQ+NPT": BaselineEntry(
        "job_shop:holthaus_rajendran",
        "2PT+WINQ+NPT",
        "the least sum of twice its time, the work in its next queue, and its next step's time",
        _routed_shop,
    ),
    "CR": BaselineEntry(
        "job_shop:critical_ratio",
        "critical ratio",
        "the least time until due ÷ the work still to do",
        _dated,
    ),
    "EDD": BaselineEntry(
        "job_shop:earliest_due_date", "earliest due date", "the job that is due first", _dated
    ),
    "LS": BaselineEntry(
        "job_shop:least_slack",
        "least slack",
        "the job with least time to spare before it is due",
        _dated,
    ),
    "ATC": BaselineEntry(
        "job_shop:apparent_tardiness_cost",
        "apparent tardiness cost",
        "the highest tardiness cost ÷ service time, discounted by the job's slack",
        _dated,
    ),
}
_ALIASES = {"fifo": "FCFS", "cμ": "cmu", "cμ/θ": "cmu/theta", "winq": "LWNQ"}


def baselines_for(network: "Network") -> list[str]:
    """The names of those that are compared by default. With setups, each is there both ways."""
    names = [name for name, entry in BASELINES.items() if entry.suits(network)]
    if network.floor.has_setups:
        names += [name + AVOIDING_SETUPS for name in names]
    return names


def entry_of(name: str) -> BaselineEntry | None:
    """None if the name is no baseline's."""
    return BASELINES.get(name.removesuffix(AVOIDING_SETUPS))


def baseline_named(text: str) -> str | None:
    """The baseline with this name or this function's name, in any case, with or without hyphens."""
    plain, suffix = _plain(text), ""
    if plain.endswith(_plain(AVOIDING_SETUPS)):
        plain, suffix = plain.removesuffix(_plain(AVOIDING_SETUPS)), AVOIDING_SETUPS
    if plain in _ALIASES:
        return _ALIASES[plain] + suffix
    for name, entry in BASELINES.items():
        if plain in (_plain(name), _plain(entry.function.partition(":")[2])):
            return name + suffix
    return None


def baseline(name: str, network: "Network") -> "DispatchRule":
    entry = BASELINES[name.removesuffix(AVOIDING_SETUPS)]
    rule = resolve_name(f"{__name__}.{entry.function}")(network)
    return replace(rule, avoid_setups=name.endswith(AVOIDING_SETUPS))


def _plain(name: str) -> str:
    return re.sub("[-_ ]", "", name.casefold())
