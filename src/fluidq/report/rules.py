"""A policy as text."""

from itertools import compress, groupby

from fluidq.control.rates import describe_rates, long_run_rates
from fluidq.control.rules import Rule
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.translation import Translator
from fluidq.network import Network
from fluidq.policy import BasePolicy
from fluidq.report.cards import cards_of, cards_text
from fluidq.report.outline import all_rules, clauses
from fluidq.support.messages import printable

_INDENT = "    "
_UNSURE = (
    "Where the trees are unsure, fluidq's decide asks the solver. Whole jobs, simulations and "
    "exports follow the rules above in every state."
)


def rules_text(policy: BasePolicy) -> str:
    """Every tree as nested conditions, where x[name] is the jobs in a class."""
    rules, translated = all_rules(policy), _translated(policy)
    opening = [rates_note(policy)] if policy.is_learned else []
    if policy.network.is_flexible and any(rule.tree.leaves > 1 for rule in rules):
        opening.append("Below, x[c] is the number of jobs of class c, waiting or in service.")
    notes = whole_job_notes(policy)
    if translated and policy.dispatcher is not None and policy.dispatcher.table.stock:
        notes.insert(0, "In sqrt(jobs), count all the jobs in the network.")
    if policy.unsure is not None:
        notes.append(_UNSURE)
    return _text(opening, rules + translated, notes, policy.network)


def tuned_text(policy: BasePolicy) -> str:
    """Only the tuned rules."""
    assert policy.tuned is not None
    return _text([], policy.tuned.rules(), whole_job_notes(policy), policy.network)


def instructions_text(policy: BasePolicy) -> str:
    """A tuned policy's cards, or the one formula that they all share, which is far shorter."""
    assert policy.tuned is not None
    if policy.tuned.on_single_jobs is not None:
        return tuned_text(policy)
    return cards_text(cards_of(policy.tuned, policy.preemptive))


def _text(opening: list[str], rules: list[Rule], notes: list[str], network: Network) -> str:
    paragraphs = [[sentence] for sentence in opening if sentence]
    for scope, in_scope in groupby(rules, key=lambda rule: rule.scope):
        lines = [line for rule in in_scope for line in _rule_lines(rule, network)]
        paragraphs.append([f"For {scope}:", *lines])
    if notes:
        paragraphs.append(notes)
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs)


def rates_note(policy: BasePolicy) -> str:
    """Which rates stood for the schedules, if the network has any."""
    rates = long_run_rates(policy.network)
    return f"Learned for {describe_rates(rates)}." if rates else ""


def whole_job_notes(policy: BasePolicy) -> list[str]:
    """What a dispatcher needs beside the trees. An indented line is an item of a list."""
    options = [] if policy.dispatcher is None else policy.dispatcher.option_notes()
    if policy.tuned is not None:
        return policy.tuned.notes() + options
    if policy.network.is_flexible:
        return _overflow_lines(policy) + options
    return options


def _translated(policy: BasePolicy) -> list[Rule]:
    """The lists that `dispatch` makes of fluid trees, unless those already read as its lists."""
    rule, network = policy.dispatcher, policy.network
    if rule is None or policy.tuned or (network.is_flexible and not len(network.routing.target)):
        return []
    has_classes = [len(activities) > 0 for activities in network.server_activities]
    return [server_rule.merged() for server_rule in compress(rule.rules(), has_classes)]


def _overflow_lines(policy: BasePolicy) -> list[str]:
    """What whole jobs need beside the fluid trees: which server takes a job, and when it waits."""
    rule = policy.dispatcher
    if not isinstance(rule, PriorityTrees):
        return Translator(policy.network.steady).overflow.notes()
    lines = rule.overflow.notes()
    if rule.overflow.threshold.any():
        lines.append(
            "While a queue is no longer than its bracket says, that server leaves it to wait."
        )
    if any(entry.surplus for _, lists in rule.servers for ranked in lists for entry in ranked):
        lines.append(
            "A server that is not first for a class puts it ahead of its own classes only beyond "
            f"a queue of {rule.stock:g} sqrt(all jobs)."
        )
    return lines


def _rule_lines(rule: Rule, network: Network) -> list[str]:
    everywhere = rule.for_whole_jobs and len(rule.servers) == len(network.servers) > 1
    servers = "every server" if everywhere else ", ".join(rule.servers)
    lines, outline = [f"  {servers}:"], clauses(rule, network.classes)
    if len(outline) == 1:
        return [f"{lines[0]} {outline[0].action}"]
    for depth, keyword, test, action in outline:
        opening = f"{keyword} {test}:" if test else f"{keyword}:"
        lines.append(_INDENT * (depth + 1) + (f"{opening} {action}" if action else opening))
    return lines
