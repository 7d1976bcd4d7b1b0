"""How a tuned policy compares with the baselines, in words for the terminal, report and file.

The sentences call a baseline a plain rule, and the policy's printed instructions its cards.
"""

import math
from collections.abc import Iterator

from fluidq.dispatch.baselines import AVOIDING_SETUPS, entry_of
from fluidq.network import Network
from fluidq.network.durations import readable_duration
from fluidq.objective import OBJECTIVES, Objective
from fluidq.simulation.time_scales import runs_once
from fluidq.support.messages import counted, quote
from fluidq.tuning.drawbacks import Drawback, Measure
from fluidq.tuning.figures import Result
from fluidq.tuning.outcome import NOT_KEPT, Outcome, Saving, ShortCards, Standing

_TIED = "The tuned policy cannot be told apart from the best baseline, {name}."
_VERDICTS = {
    Standing.IS_THE_RIVAL: _TIED,
    Standing.TIED: _TIED,
    Standing.BETTER: "The tuned policy {has} {margin} {less} than the best baseline, {name}.",
    Standing.WORSE: "{name} is better than the tuned policy: it {has} {margin} {less}.",
    Standing.BETTER_SERVICE: (
        "The tuned policy comes nearer to {service} than the best baseline, {name}."
    ),
    Standing.WORSE_SERVICE: (
        "{name} is better than the tuned policy: it comes nearer to {service}."
    ),
    Standing.ONLY_STABLE: "Every baseline is unstable. The tuned policy is stable.",
    Standing.UNSTABLE: "{name} is better than the tuned policy, which is unstable.",
    Standing.NONE_STABLE: "Every baseline is unstable. So is the tuned policy.",
}
# The reason that follows the advice
_REASONS = {
    Standing.IS_THE_RIVAL: (
        "It is a plain rule, and nothing that was tried beats it by enough to matter. "
        "What goes first is {first}."
    ),
    Standing.TIED: "In {objective}, that cannot be told apart from the best plain rule, {title}.",
    Standing.BETTER: "That gives a lower {objective} than every plain rule that was tested.",
    Standing.WORSE: "This policy {has} {excess} {more} than {title}.",
    Standing.BETTER_SERVICE: "That comes nearer to {service} than every plain rule.",
    Standing.WORSE_SERVICE: "It comes nearer to {service}.",
    Standing.ONLY_STABLE: "Under every plain rule, {failure}.",
    Standing.UNSTABLE: "Under them {failure}.",
    Standing.NONE_STABLE: "None that was tried has a long-run cost.",
}
_COMPARATIVES = {
    "cost": {"has": "costs", "less": "less", "more": "more"},
    "tardiness": {"has": "has", "less": "less tardiness", "more": "more tardiness"},
}
# What changes, where {whose} is empty for the whole network
_CHANGES = {
    Measure.LOST: "the share of arrivals that are lost grows",
    Measure.ABANDONED: "the share of jobs{whose} that give up grows",
    Measure.ON_TIME: "the share of jobs on time falls",
    Measure.TARDINESS: "the mean time past due grows",
    Measure.COST: "the cost grows",
    Measure.TIME_IN_SYSTEM: "the mean lead time{whose} grows",
}
LOST_JOBS_COUNT_FIRST = (
    "A lost job has no price in the objective, so losing fewer counts first. To weigh it against "
    "the other costs, give its class an abandonment_cost."
)
# More drawbacks than this would bury the gravest.
_MOST_DRAWBACKS = 3


def verdict_sentence(outcome: Outcome) -> str:
    """How a tuned policy stands against the best baseline."""
    return _VERDICTS[outcome.verdict.standing].format(**_words(outcome))


def advice(outcome: Outcome) -> tuple[str, str]:
    """What to do, and the reason."""
    verdict = outcome.verdict
    if verdict.winner is None:
        action = "No rule keeps up."
    elif verdict.standing.loses:
        action = f"Use {name_of(verdict.winner.policy)}, and not these cards."
    elif outcome.is_baseline:
        action = f"Use {name_of(outcome.kept)}."
    else:
        action = "Follow the cards."
    return action, _REASONS[verdict.standing].format(**_words(outcome))


def cautions(outcome: Outcome, network: Network) -> list[str]:
    """What a reader must know before trusting the saving, with what gets worse under the rule."""
    deadlocks = [
        f"Under {name_of(r.policy) if entry_of(r.policy) else 'these cards'}, {r.deadlock}."
        for r in outcome.results
        if r.deadlock and (r is outcome.subject or r is outcome.fcfs)
    ]
    if all(result.unstable for result in outcome.results):
        if deadlocks:
            return [deadlocks[0], "Larger buffers may prevent that, or another cap on the jobs."]
        return [
            "The queues keep growing under every rule. Only more capacity or fewer arrivals will "
            "stop that."
        ]
    found = [*deadlocks, *_drawbacks(outcome.verdict.drawbacks, network)]
    if outcome.counts_lost_jobs:
        found.append(LOST_JOBS_COUNT_FIRST)
    if warning := Objective(network).warning:
        found.append(warning)
    has_long_run = network.arrival_rate.any() and not runs_once(network)
    if outcome.warmup == 0 and outcome.horizon and has_long_run:
        found.append(
            f"This is only for the first {_span(outcome.horizon, network)}. In the long run, "
            "another rule may well be better."
        )
    elif outcome.settled is False and outcome.warmup:
        found.append("The queues had not settled in the test, so long-run costs may differ.")
    if outcome.short_cards is not None:
        found.append(_given_up(outcome.short_cards, OBJECTIVES[outcome.objective]))
    if (outcome.plan_saving or 0) > (outcome.plan_saving_ci95 or 0):
        found.append(
            f"Following the fluid plan clears these jobs at {outcome.plan_saving:.1%} ± "
            f"{outcome.plan_saving_ci95:.1%} less cost than this rule. For its dispatch lists, run "
            "fluidq schedule."
        )
    return found


def savings(outcome: Outcome) -> list[tuple[str, str]]:
    """A figure and its caption: against FCFS, and against the best plain rule."""
    objective, found = OBJECTIVES[outcome.objective], []
    for other in rivals_of(outcome):
        rival, saving = name_of(other.policy), outcome.saving_over(other)
        if other is outcome.best_baseline:
            rival += " (the best plain rule)"
        if other.value is None:
            found.append(("Deadlock" if other.deadlock else "Unbounded queues", f"under {rival}"))
        elif saving and saving.is_clear:
            direction = "less" if saving.share > 0 else "more"
            found.append((percent(saving), f"{direction} {objective} than {rival}"))
        elif saving:
            found.append(("No clear saving", f"over {rival}: {percent(saving, signed=True)}"))
    return found


def rivals_of(outcome: Outcome) -> list[Result]:
    """FCFS and the best plain rule, unless the policy is one of them."""
    rivals = {rule.policy: rule for rule in (outcome.fcfs, outcome.best_baseline) if rule}
    return [rule for name, rule in rivals.items() if name != outcome.kept]


def method(outcome: Outcome, network: Network) -> str:
    """How the figures were measured."""
    service = "A job is never set aside for another."
    if outcome.preemptive:
        is_limited = not (outcome.preempts_everywhere or network.floor.is_plain)
        where = ", where the shop floor and the rule allow it" if is_limited else ""
        service = f"A machine may interrupt a job, and resume it later{where}."
    span = ""
    if outcome.horizon is not None:
        start = (
            f"less a warm-up of {_figure(outcome.warmup)}" if outcome.warmup else "from the start"
        )
        span = f" of {_span(outcome.horizon, network)}, {start}"
    return (
        f"Each rule served the same random jobs, which played no part in tuning, in "
        f"{counted(outcome.replications, 'simulated run')}{span}. Luck thus strikes all rules "
        f"alike, so a saving is surer than the two figures behind it. {service}"
    )


def service_goal(outcome: Outcome) -> str:
    """What counts before the objective, to follow "nearer to"."""
    if not outcome.counts_lost_jobs:
        return "the service levels"
    if any(result.service_levels for result in outcome.results):
        return "the service levels and serving every arrival"
    return "serving every arrival"


def name_of(rule: str) -> str:
    """A baseline's name, as it stands within a sentence."""
    if (entry := entry_of(rule)) is None:
        return rule
    return f"{entry.title}, avoiding setups" if rule.endswith(AVOIDING_SETUPS) else entry.title


def first_under(rule: str) -> str:
    """What goes first under a baseline, or nothing for another rule."""
    if (entry := entry_of(rule)) is None:
        return ""
    return (
        f"the shortest setup, and then {entry.first}"
        if rule.endswith(AVOIDING_SETUPS)
        else entry.first
    )


def title_of(result: Result, outcome: Outcome) -> str:
    """The name of a row of results."""
    if result is outcome.subject:
        return "These cards"
    if result.policy == NOT_KEPT:
        return "The best that tuning found"
    if entry_of(result.policy) is None:
        return "The fluid policy, before tuning"
    name = name_of(result.policy).removeprefix("the ")
    return name if name.startswith("cμ") else name[0].upper() + name[1:]


def percent(saving: Saving, signed: bool = False) -> str:
    """Such as "2.9% ± 0.3%"."""
    share = saving.share if signed else abs(saving.share)
    if saving.half_width == math.inf:
        return f"{share:.1%}".replace("-", "−")
    decimals = _decimals(100 * saving.half_width, 1) if saving.half_width > 1e-9 else 1
    decimals = min(max(decimals, 1), 3)
    rounded = round(share, decimals + 2) + 0.0  # adding zero turns −0.0 into 0.0
    text = f"{rounded:.{decimals}%} ± {saving.half_width:.{decimals}%}"
    return text.replace("-", "−")


def interval(mean: float | None, half_width: float | None) -> str:
    """Such as "15.23 ± 0.11". Both numbers end at the second digit of the half-width."""
    if mean is None:
        return ""
    if not half_width or half_width < 1e-9 * abs(mean):
        return _figure(mean)
    decimals = _decimals(half_width, 2)
    return f"{mean:,.{decimals}f} ± {half_width:,.{decimals}f}"


def _words(outcome: Outcome) -> dict[str, str]:
    """What fills the gaps of a verdict or a reason."""
    verdict = outcome.verdict
    words = _COMPARATIVES[outcome.objective] | {"objective": OBJECTIVES[outcome.objective]}
    failing = outcome.subject if outcome.subject.unstable else outcome.fcfs
    locks = failing is not None and failing.deadlock is not None
    words["failure"] = (
        "the floor locks or falls behind" if locks else "the queues grow without bound"
    )
    words["service"] = service_goal(outcome)
    if verdict.rival is not None:
        name = verdict.rival.policy
        words |= {"name": name, "title": name_of(name), "first": first_under(name)}
    if (saving := verdict.saving) is not None:
        # The lower value is given as a share less than the higher.
        scale = 1 - min(saving.share, 0)
        words["margin"] = f"{abs(saving.share) / scale:.2%} ± {saving.half_width / scale:.2%}"
        words["excess"] = percent(saving)
    return words


def _given_up(cards: ShortCards, objective: str) -> str:
    loss = Saving(cards.excess, cards.excess_ci95)
    usually = "nothing measurable"
    if loss.is_clear and loss.share > 0:
        usually = percent(loss)
    in_backlog = "nothing"
    if round(cards.backlog_excess, 3) > 0:
        in_backlog = f"up to {cards.backlog_excess:.1%}"
    return (
        f"Keeping the cards short adds {usually} to the {objective} in usual running, and "
        f"{in_backlog} in clearing a backlog of {cards.backlog:,} jobs."
    )


def _drawbacks(drawbacks: list[Drawback], network: Network) -> Iterator[str]:
    for measure, name, against, before, after, *_ in drawbacks[:_MOST_DRAWBACKS]:
        if against is None:  # a missed service level, where `before` is the target
            yield (
                f"Class {quote(name)} misses its service level: {after:.1%} start in time, and the "
                f"target is {before:.1%}."
            )
            continue
        if measure in (Measure.LOST, Measure.ABANDONED, Measure.ON_TIME):
            old, new = f"{before:.1%}", f"{after:.1%}"
        elif measure is Measure.COST:
            old, new = _figure(before), _figure(after)
        else:
            old, new = (readable_duration(time, network.time_unit, 3) for time in (before, after))
        change = _CHANGES[measure].format(whose=f" of product {quote(name)}" if name else "")
        yield f"Against {name_of(against)}, {change} from {old} to {new}."
    if (more := len(drawbacks) - _MOST_DRAWBACKS) > 0:
        yield f"The report's tables show {counted(more, 'more figure')} that worsen."
    is_later = any(drawback.measure is Measure.TARDINESS for drawback in drawbacks)
    if is_later and "tardiness_cost" not in Objective(network).parts:
        yield (
            "The network puts no price on lateness. To meet due dates, choose the objective "
            "tardiness, or give the products a tardiness_cost."
        )


def _decimals(value: float, digits: int) -> int:
    """The decimal places that show this many significant digits of a value."""
    return max(digits - 1 - math.floor(math.log10(abs(value))), 0)


def _span(time: float, network: Network) -> str:
    return f"{_figure(time)} {network.time_unit or 'units of time'}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
