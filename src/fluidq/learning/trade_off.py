"""What more rules buy: the policies that were compared, as `learning["trade_off"]` has them."""

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict, TypeVar

from fluidq.control.base import FluidControl
from fluidq.support.pareto import pareto_front

Control = TypeVar("Control", bound=FluidControl)


class TradeOffRow(TypedDict):
    """A policy's length, and either its excess cost or its accuracy."""

    rules: int
    terms: int
    excess: NotRequired[float]
    accuracy: NotRequired[float]
    kept: bool


TradeOff = list[TradeOffRow]


def trade_off(
    losses: Mapping[Control, float], kept: Control, measure: Literal["excess", "accuracy"]
) -> TradeOff:
    """The Pareto front of the policies. A loss is an excess cost, or else an error rate."""
    controls = list(losses)
    lengths = [_printed_length(control) for control in controls]
    rows: TradeOff = []
    for k in pareto_front(lengths, list(losses.values()), controls.index(kept)):
        terms, rules = lengths[k]
        loss, is_kept = losses[controls[k]], controls[k] is kept
        if measure == "excess":
            rows.append({"rules": rules, "terms": terms, "excess": loss, "kept": is_kept})
        else:
            rows.append({"rules": rules, "terms": terms, "accuracy": 1 - loss, "kept": is_kept})
    return rows


def _printed_length(control: FluidControl) -> tuple[int, int]:
    """The terms and the leaves of its rules."""
    trees = [rule.tree for rule in control.rules()]
    return sum(tree.terms for tree in trees), sum(tree.leaves for tree in trees)
