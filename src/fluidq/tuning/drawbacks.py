"""What gets worse under a rule that wins on the objective."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

from fluidq.tuning.figures import ProductFigures, Result

# A share of jobs, such as those on time, must change by this much to be worth a warning.
_NOTABLE_SHARE = 0.005
# A mean for the whole network must grow by this factor.
_NOTABLE_GROWTH = 1.05
# Any order of priority slows some product a little, so its time must grow by this larger factor.
_NOTABLE_PRODUCT_GROWTH = 1.5


class Measure(Enum):
    """What can get worse, the gravest first. Each value names a field of the figures."""

    SERVICE_LEVEL = "service_levels"
    LOST = "lost"
    ABANDONED = "abandoned"
    ON_TIME = "on_time"
    TARDINESS = "tardiness"
    COST = "cost"
    TIME_IN_SYSTEM = "time_in_system"


class Drawback(NamedTuple):
    """A figure that goes from `before`, under the baseline `against`, to `after`.

    A missed service level is against no baseline, and `before` is then its target.

    Attributes:
        name: The product, or for a service level the class. None for the whole network.
    """

    measure: Measure
    name: str | None
    against: str | None
    before: float
    after: float
    before_ci95: float = 0.0
    after_ci95: float = 0.0


def drawbacks_of(rule: Result, references: Sequence[Result]) -> list[Drawback]:
    """Each figure that is clearly and notably worse than under a reference, named once."""
    found = list(_missed_service_levels(rule))
    for reference in references:
        known = {(drawback.measure, drawback.name) for drawback in found}
        for change in _changes(rule, reference):
            if (change.measure, change.name) not in known and _is_worse(change):
                found.append(change)
    return sorted(found, key=_gravity)


def _missed_service_levels(rule: Result) -> Iterator[Drawback]:
    for name, level in rule.service_levels.items():
        if level.share < level.target:
            half_width = level.share_ci95 or 0.0
            yield Drawback(
                Measure.SERVICE_LEVEL, name, None, level.target, level.share, after_ci95=half_width
            )


def _changes(rule: Result, reference: Result) -> Iterator[Drawback]:
    """Every figure that both rules have, for the network and for each of several products."""

    def compared(
        measures: Sequence[Measure],
        name: str | None,
        old: Result | ProductFigures,
        new: Result | ProductFigures,
    ) -> Iterator[Drawback]:
        for measure in measures:
            before, after = getattr(old, measure.value), getattr(new, measure.value)
            if before is not None and after is not None:
                before_ci95 = getattr(old, f"{measure.value}_ci95") or 0.0
                after_ci95 = getattr(new, f"{measure.value}_ci95") or 0.0
                against = reference.policy
                yield Drawback(measure, name, against, before, after, before_ci95, after_ci95)

    overall = Measure.LOST, Measure.ABANDONED, Measure.ON_TIME, Measure.TARDINESS, Measure.COST
    yield from compared(overall, None, reference, rule)
    old_products, new_products = reference.products or {}, rule.products or {}
    if len(old_products) > 1:
        by_product = Measure.ABANDONED, Measure.TIME_IN_SYSTEM
        for name, old in old_products.items():
            yield from compared(by_product, name, old, new_products.get(name, ProductFigures()))


def _is_worse(change: Drawback) -> bool:
    """The two intervals are taken as independent, which errs towards silence."""
    rise = change.after - change.before
    chance = math.hypot(change.before_ci95, change.after_ci95)
    if change.measure is Measure.ON_TIME:
        return -rise > max(chance, _NOTABLE_SHARE)
    if change.measure in (Measure.LOST, Measure.ABANDONED):
        return rise > max(chance, _NOTABLE_SHARE)
    factor = _NOTABLE_GROWTH if change.name is None else _NOTABLE_PRODUCT_GROWTH
    return rise > chance and change.after > factor * change.before


def _gravity(drawback: Drawback) -> tuple[int, bool, float]:
    """By measure, then the whole network before a product, and then the largest change first."""
    smaller, larger = sorted((drawback.before, drawback.after))
    return list(Measure).index(drawback.measure), drawback.name is not None, smaller / larger
