"""One of a policy's trees as a picture."""

from matplotlib.axes import Axes

from fluidq.control.rules import Rule
from fluidq.display.canvas import clipped
from fluidq.display.trees import draw_tree
from fluidq.errors import InputError
from fluidq.policy import BasePolicy
from fluidq.report.outline import DRAWN_TERMS, all_rules, branches
from fluidq.support.messages import counted, quote, suggestion


def plot_tree(policy: BasePolicy, server: str | None, number: int, axes: Axes | None) -> Axes:
    """Draw one of a server's trees. By default, the server is the one with the largest tree."""
    rule = _chosen_rule(policy, server, number)
    title = f"{clipped(', '.join(rule.servers), 40)}, for {clipped(rule.scope, 60)}"
    return draw_tree(branches(rule, policy.network.classes, DRAWN_TERMS), title, axes)


def _chosen_rule(policy: BasePolicy, server: str | None, number: int) -> Rule:
    rules, servers = all_rules(policy), policy.network.servers
    if server is None:
        server = max(rules, key=lambda rule: rule.tree.leaves).servers[0]
    if server not in servers:
        raise InputError(f"{quote(server)} is not a server. {suggestion(str(server), servers)}")
    server_rules = [rule for rule in rules if server in rule.servers]
    if number not in range(len(server_rules)):
        raise InputError(
            f"server {quote(server)} has {counted(len(server_rules), 'tree')}, numbered from 0, "
            f"and none with the number {number!r}."
        )
    return server_rules[int(number)]
