"""The report's tables with bars, each of which sets the policy beside its baselines."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from fluidq.evaluation.api import Evaluation
from fluidq.policy import BasePolicy, RegionAccuracy
from fluidq.support.messages import counted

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


class _Length(BaseModel):
    """A row of a `trade_off`, from `learn` or `tune`."""

    model_config = ConfigDict(allow_inf_nan=False)

    terms: int
    kept: bool
    rules: int | None = None
    excess: float | None = None
    accuracy: float | None = None


def tuning_trade_off(policy: BasePolicy) -> Comparison | None:
    explanation = (
        "Tuning tried rules of several lengths, and kept the shortest that was nearly as good as "
        "the best. A term is one count that a score or a test looks at."
    )
    return _trade_off(policy.tuning, "Shorter and longer cards", explanation, "best tried")


def fluid_comparisons(policy: BasePolicy, evaluation: Evaluation | None) -> list[Comparison]:
    """Every test of the fluid policy that there are results for."""
    explanation = (
        "Learning tried trees of several sizes. A rule is one ending of a tree, and a term is one "
        "count in a test."
    )
    found = (
        evaluation and _closed_loop(evaluation, policy),
        _accuracy(policy) if policy.scores else None,
        _trade_off(policy.learning, "What more rules would buy", explanation, "optimum"),
    )
    return [comparison for comparison in found if comparison]


def _trade_off(record: Mapping[str, Any], title: str, text: str, best: str) -> Comparison | None:
    try:
        lengths = TypeAdapter(list[_Length]).validate_python(record.get("trade_off", []))
    except ValidationError:
        return None
    if len(lengths) < 2:
        return None
    by_cost, rows = any(length.excess is not None for length in lengths), []
    for length in lengths:
        name = counted(length.terms, "term")
        if length.rules is not None:
            name = f"{counted(length.rules, 'rule')}, {name}"
        elif not length.terms:
            name = "A fixed order"
        if (share := length.excess if by_cost else length.accuracy) is not None:
            cell = f"{share + 0.0:.2%}"
            rows.append(
                Row(f"{name} (kept)" if length.kept else name, max(share, 0), [cell], length.kept)
            )
    column = f"cost above the {best}" if by_cost else "optimal decisions"
    return Comparison(title, text, [column], rows, largest(rows) if by_cost else 1.0)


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
    rows, optimum = [], "robust" if policy.robust else "exact"
    cells = policy.decider.cells
    partial = cells is not None and len(cells) < 2 ** len(policy.network.classes) - 1
    for name, excess in evaluation.excess.items():
        figures = [_percent(excess.mean), _percent(excess.worst)]
        if excess.undrained:
            figures = ["does not drain", f"from {counted(excess.undrained, 'start')}"]
        size = excess.mean if excess.mean > _NO_EXCESS else 0.0
        rows.append(Row(_FLUID_RULES.get(name, name), size, figures, ours=name == "policy"))
    return Comparison(
        "Cost on the fluid network",
        f"Each rule runs the network until it is empty, from {len(evaluation.starts):,} random "
        f"backlogs. The figures are its cost above the {optimum} optimum. Lower is better."
        + (" Outside the learned region, the solver decides for the policy." if partial else "")
        + (" The schedules are at their long-run values." if evaluation.rates else ""),
        ["mean", "worst"],
        rows,
        largest(rows),
    )


def largest(rows: list[Row]) -> float:
    return max((row.size for row in rows if math.isfinite(row.size)), default=0.0) or 1.0


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if _NO_EXCESS < abs(share) < 1 else f"{abs(share):,.0%}"
