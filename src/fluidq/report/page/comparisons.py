"""The report's tables with bars, each of which sets the policy beside its baselines."""

import math
from typing import NamedTuple

from fluidq.evaluation.api import Evaluation
from fluidq.objective import OBJECTIVES
from fluidq.policy import BasePolicy, RegionAccuracy
from fluidq.policy.records import TreeSize
from fluidq.support.messages import counted
from fluidq.tuning.outcome import Outcome

_FLUID_RULES = {
    "policy": "The fluid policy",
    "greedy": "Greedy: lower the cost fastest now",
    "c-mu": "cμ rule",
}
# An excess below this share of the optimal cost is the simulation's rounding.
_NO_EXCESS = 1e-7


class Row(NamedTuple):
    """A rule's results. `size` is the length of its bar, and is infinite where it failed."""

    name: str
    size: float
    cells: list[str]
    ours: bool = False
    remark: str = ""


class Comparison(NamedTuple):
    """A table with a bar in each row. `full_scale` is the size that fills a bar."""

    title: str
    explanation: str
    columns: list[str]
    rows: list[Row]
    full_scale: float


def tuning_trade_off(outcome: Outcome) -> Comparison | None:
    """None unless tuning compared rules of several lengths."""
    if len(outcome.trade_off) < 2:
        return None
    rows = []
    for length in outcome.trade_off:
        name = counted(length.terms, "term") if length.terms else "A fixed order"
        rows.append(_length_row(name, length.excess, length.kept))
    explanation = (
        "Tuning tried rules of several lengths, and kept the shortest that was nearly as good as "
        "the best. A term is one count that a score or a test looks at."
    )
    columns = [f"{OBJECTIVES[outcome.objective]} above the best tried"]
    return Comparison("Shorter and longer cards", explanation, columns, rows, largest(rows))


def fluid_comparisons(policy: BasePolicy, evaluation: Evaluation | None) -> list[Comparison]:
    """Every test of the fluid policy that there are results for."""
    found = []
    if evaluation is not None:
        found.append(_closed_loop(evaluation, policy))
    if policy.scores:
        found.append(_accuracy(policy))
    sizes = policy.tree_sizes
    if len(sizes) > 1:
        found.append(_learning_trade_off(sizes))
    return found


def _learning_trade_off(sizes: list[TreeSize]) -> Comparison:
    rows = []
    for size in sizes:
        name = f"{counted(size.rules, 'rule')}, {counted(size.terms, 'term')}"
        rows.append(_length_row(name, size.share, size.kept))
    title = "What more rules would buy"
    explanation = (
        "Learning tried trees of several sizes. A rule is one ending of a tree, and a term is one "
        "count in a test."
    )
    if sizes[0].excess is None:
        return Comparison(title, explanation, ["optimal decisions"], rows, 1.0)
    return Comparison(title, explanation, ["cost above the optimum"], rows, largest(rows))


def _length_row(name: str, share: float, kept: bool) -> Row:
    return Row(f"{name} (kept)" if kept else name, max(share, 0), [f"{share + 0.0:.2%}"], kept)


def _accuracy(policy: BasePolicy) -> Comparison:
    scores = policy.scores
    states = sum(score.states for score in scores)
    commonest = sum(score.commonest_share * score.states for score in scores) / states
    accuracy = policy.accuracy or 0.0
    rows = [
        Row("The fluid policy", accuracy, [f"{accuracy:.2%}", f"{states:,}"], ours=True),
        Row("Always the commonest decision", commonest, [f"{commonest:.2%}", f"{states:,}"]),
    ]
    if len(scores) > 1:
        rows += map(_region_row, scores)
    region = scores[0].region if len(scores) == 1 else counted(len(scores), "region")
    return Comparison(
        "Decisions",
        "A state is the number of jobs in each class. This is the share of fresh states where the "
        f"decision is optimal, as tested when the policy was learned for {region}. "
        "Higher is better.",
        ["optimal", "states"],
        rows,
        1.0,
    )


def _region_row(score: RegionAccuracy) -> Row:
    cells = [f"{score.accuracy:.2%}", f"{score.states:,}"]
    return Row(f"The fluid policy, with {score.region}", score.accuracy, cells, ours=True)


def _closed_loop(evaluation: Evaluation, policy: BasePolicy) -> Comparison:
    rows = []
    for name, excess in evaluation.excess.items():
        figures = [_percent(excess.mean), _percent(excess.worst)]
        if excess.undrained:
            figures = ["does not drain", f"from {counted(excess.undrained, 'start')}"]
        size = excess.mean if excess.mean > _NO_EXCESS else 0.0
        rows.append(Row(_FLUID_RULES.get(name, name), size, figures, ours=name == "policy"))
    optimum = "robust" if policy.robust else "exact"
    explanation = (
        f"Each rule runs the network until it is empty, from {len(evaluation.starts):,} random "
        f"backlogs. The figures are its cost above the {optimum} optimum. Lower is better."
    )
    cells = policy.decider.cells
    if cells is not None and len(cells) < 2 ** len(policy.network.classes) - 1:
        explanation += " Outside the learned region, the solver decides for the policy."
    if evaluation.rates:
        explanation += " The schedules are at their long-run values."
    columns = ["mean", "worst"]
    return Comparison("Cost on the fluid network", explanation, columns, rows, largest(rows))


def largest(rows: list[Row]) -> float:
    return max((row.size for row in rows if math.isfinite(row.size)), default=0.0) or 1.0


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if _NO_EXCESS < abs(share) < 1 else f"{abs(share):,.0%}"
