"""What more rules buy: the policies that were compared, as `learning["trade_off"]` has them."""

from collections.abc import Sequence
from typing import Any

from fluidq.control.base import FluidControl
from fluidq.support.pareto import pareto_front

TradeOff = list[dict[str, Any]]


def trade_off(
    controls: Sequence[FluidControl], losses: Sequence[float], kept: FluidControl, measure: str
) -> TradeOff:
    """A loss is an excess cost or, for the measure "accuracy", an error rate."""
    printed = ([rule.tree for rule in control.rules()] for control in controls)
    lengths = [(sum(t.terms for t in own), sum(t.leaves for t in own)) for own in printed]
    chosen = [own is kept for own in controls].index(True)
    return [
        {
            "rules": lengths[k][1],
            "terms": lengths[k][0],
            measure: losses[k] if measure == "excess" else 1 - losses[k],
            "kept": k == chosen,
        }
        for k in pareto_front(lengths, losses, chosen)
    ]
