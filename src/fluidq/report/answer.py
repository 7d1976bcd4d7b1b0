"""What to do and what it saves, in words, for the terminal and the page."""

import math

from fluidq.dispatch.baselines import BASELINES
from fluidq.network import Network
from fluidq.simulation.experiment import runs_once
from fluidq.support.messages import counted, quote
from fluidq.tuning.outcome import NOT_KEPT, Outcome, Result, Saving

# Each plain rule's name for people, and what a server does under it
_PLAIN_RULES = {
    "FCFS": ("first come, first served", "the job that has waited longest"),
    "LBFS": ("last buffer first", "the job at the latest step of its route"),
    "cmu": ("the cμ rule", "the highest holding cost (c) × service rate (μ)"),
    "MaxWeight": ("MaxWeight", "the highest queue × holding cost × service rate"),
    "MaxPressure": (
        "MaxPressure",
        "the class whose queue, weighted by cost, most exceeds that of its next step",
    ),
    "FSF": ("fastest server first", "the job that has waited longest, at the fastest free server"),
    "LISF": (
        "longest idle server first",
        "the job that has waited longest, at the machine idle longest",
    ),
    "SPT": ("shortest processing time", "the job that is quickest to serve"),
    "LWNQ": ("least work in the next queue", "the job whose next server has least to do"),
    "CR": ("critical ratio", "the least time until due ÷ the work still to do"),
    "EDD": ("earliest due date", "the job that is due first"),
    "LS": ("least slack", "the job with least time to spare before it is due"),
}

# A lead time that grows by this factor is named beside the saving. It is a judgement.
_MUCH_LONGER = 1.5


def name_of(rule: str) -> str:
    """A baseline's name, as it stands within a sentence."""
    return _PLAIN_RULES.get(rule, (rule, ""))[0]


def meaning_of(rule: str) -> str:
    """What goes first under a baseline."""
    return _PLAIN_RULES.get(rule, (rule, ""))[1]


def best_rule_note(test: Outcome) -> str:
    """What the best plain rule is, if the advice does not say."""
    best = test.best_baseline
    if best is None or best.policy == test.kept or not (meaning := meaning_of(best.policy)):
        return ""
    return f"Under {name_of(best.policy)}, what goes first is {meaning}."


def title_of(result: Result, test: Outcome) -> str:
    """The name of a row of results."""
    if result is test.own:
        return "These cards"
    if result.policy == NOT_KEPT:
        return "The best that tuning found"
    if result.policy not in BASELINES:
        return "The fluid policy, before tuning"
    name = name_of(result.policy).removeprefix("the ")
    return name if name.startswith("cμ") else name[0].upper() + name[1:]


def shown_results(test: Outcome) -> list[Result]:
    """The policy first and then the others from the cheapest, without the one that it is."""
    others = (own for own in test.results[1:] if own.policy != test.kept or test.kept == "fluid")
    return [test.own, *sorted(others, key=lambda own: _or_infinity(own.holding_cost))]


def rivals_of(test: Outcome) -> list[Result]:
    """FCFS and the best plain rule, unless the policy is one of them."""
    rivals = {own.policy: own for own in (test.baselines.get("FCFS"), test.best_baseline) if own}
    return [own for name, own in rivals.items() if name != test.kept]


def advice(test: Outcome) -> tuple[str, str]:
    """What to do, and the reason."""
    best, saving = test.best_baseline, test.saving_over(test.best_baseline)
    if test.kept in BASELINES and (best is None or best.policy == test.kept):
        meaning = meaning_of(test.kept)
        return (
            f"Use {name_of(test.kept)}.",
            "It is a plain rule, and nothing that was tried beats it by enough to matter."
            + (f" What goes first is {meaning}." if meaning else ""),
        )
    if best is None:
        if test.own.holding_cost is None:
            return "No rule keeps up.", "None that was tried has a long-run cost."
        return "Follow the cards.", "Under every plain rule, the queues grow without bound."
    rival = name_of(best.policy)
    if saving is None:
        return f"Use {rival}, and not these cards.", "Under them the queues grow without bound."
    follow = f"Use {name_of(test.kept)}." if test.kept in BASELINES else "Follow the cards."
    if not saving.is_clear:
        return follow, f"In cost, that cannot be told apart from the best plain rule, {rival}."
    if saving.share > 0:
        return follow, "They cost less than every plain rule that was tested."
    dearer = f"costs {percent(saving)} more than {rival}"
    if (test.own.on_time or 0) > (best.on_time or 0):
        shares = f"{test.own.on_time:.1%} against {best.on_time or 0:.1%}"
        return follow, f"That {dearer}, but more jobs are on time: {shares}."
    return f"Use {rival}, and not these cards.", f"This policy {dearer}."


def warning(test: Outcome, network: Network) -> str:
    """What a reader must know before trusting the saving."""
    if all(own.unstable for own in test.results):
        return (
            "The queues keep growing under every rule. Only more capacity or fewer arrivals will "
            "stop that."
        )
    if test.warmup == 0 and test.horizon and network.arrival_rate.any() and not runs_once(network):
        return (
            f"This is only for the first {_span(test.horizon, network)}. In the long run, another "
            "rule may well be better."
        )
    unsettled = "The queues had not settled in the test, so long-run costs may differ."
    cautions = _who_pays(test, network), unsettled * bool(test.settled is False and test.warmup)
    return " ".join(filter(None, cautions))


def _who_pays(test: Outcome, network: Network) -> str:
    """The product whose lead time grows the most over that under FCFS, if it grows by much."""
    usual, stays = test.baselines.get("FCFS"), []
    for name, before in ((usual and usual.products) or {}).items():
        after = (test.own.products or {}).get(name)
        if after and after.time_in_system and before.time_in_system:
            old, new = before.time_in_system, after.time_in_system
            if new > _MUCH_LONGER * old and new - old > (after.time_in_system_ci95 or 0):
                stays.append((new / old, name, before, after))
    if not stays:
        return ""
    _, name, *both = max(stays, key=lambda stay: stay[:2])
    start, end = (interval(own.time_in_system, own.time_in_system_ci95) for own in both)
    others = f", and that of {counted(len(stays) - 1, 'other')} grows much too" * (len(stays) > 1)
    return (
        f"Some jobs pay for this. Against first come, first served, the mean lead time of product "
        f"{quote(name)} grows from {start} to {end} {_unit(network)}{others}."
    )


def savings(test: Outcome) -> list[tuple[str, str]]:
    """A figure and its caption: against FCFS, and against the best plain rule."""
    best, found = test.best_baseline, []
    for other in rivals_of(test):
        rival = name_of(other.policy) + " (the best plain rule)" * (other is best)
        saving = test.saving_over(other)
        if other.holding_cost is None:
            found.append(("Unbounded queues", f"under {rival}"))
        elif saving and saving.is_clear:
            found.append(
                (percent(saving), f"{'less' if saving.share > 0 else 'more'} cost than {rival}")
            )
        elif saving:
            found.append(("No clear saving", f"over {rival}: {percent(saving, signed=True)}"))
    return found


def method(test: Outcome, network: Network) -> str:
    """How the figures were measured."""
    service = "A job is never interrupted."
    if test.preemptive and not network.floor.has_priorities:
        where = "" if network.floor.is_plain else ", where the shop floor and the rule allow it"
        service = f"A machine may interrupt a job, and resume it later{where}."
    span = ""
    if test.horizon is not None:
        start = f", less a warm-up of {_figure(test.warmup)}" if test.warmup else ", from the start"
        span = f" of {_span(test.horizon, network)}{start}"
    return (
        f"Each rule served the same random jobs, which played no part in tuning, in "
        f"{counted(test.replications, 'simulated run')}{span}. Luck thus strikes all rules "
        f"alike, so a saving is surer than the two costs. {service}"
    )


def percent(saving: Saving, signed: bool = False) -> str:
    """Such as "2.9% ± 0.3%"."""
    share = saving.share if signed else abs(saving.share)
    decimals = _decimals(100 * saving.half_width, 1) if saving.half_width > 1e-9 else 1
    decimals = min(max(decimals, 1), 3)
    text = f"{round(share, decimals + 2) + 0.0:.{decimals}%} ± {saving.half_width:.{decimals}%}"
    return text.replace("-", "−")


def interval(mean: float | None, half_width: float | None) -> str:
    """Both numbers end at the second digit of the half-width."""
    if mean is None:
        return ""
    if not half_width or half_width < 1e-9 * abs(mean):
        return _figure(mean)
    decimals = _decimals(half_width, 2)
    return f"{mean:,.{decimals}f} ± {half_width:,.{decimals}f}"


def cells_of(result: Result, test: Outcome) -> list[str]:
    """A rule's cost, what the cards save over it, and with due dates its share on time."""
    saving = None if result is test.own else test.saving_over(result)
    cells = [
        interval(result.holding_cost, result.holding_cost_ci95) or "unstable",
        percent(saving, signed=True) if saving else "",
    ]
    if any(own.on_time is not None for own in test.results):
        share = result.on_time is not None and Saving(result.on_time, result.on_time_ci95 or 0.0)
        cells.append(percent(share) if share else "")
    return cells


def _decimals(value: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(abs(value))), 0)


def _span(time: float, network: Network) -> str:
    return f"{_figure(time)} {_unit(network)}"


def _unit(network: Network) -> str:
    return network.time_unit or "units of time"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _or_infinity(cost: float | None) -> float:
    return math.inf if cost is None else cost
