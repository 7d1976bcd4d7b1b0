"""The classes of a log: its steps, or each product's steps where products differ."""

from dataclasses import replace

import numpy as np
from scipy import stats

from fluidq.fitting.visits import Visits, groups
from fluidq.formats.event_logs.reading import EventLog
from fluidq.network.checks import check_size
from fluidq.support.arrays import Ints

# Every step is tested, so chance must seldom pass for a difference.
_SIGNIFICANCE = 1e-6
# Each class needs about this many visits for its mean.
_FEWEST_VISITS = 30


def with_classes(visits: Visits, log: EventLog, steps: list[str]) -> tuple[Visits, list[str]]:
    """The visits with their `step` as a class's position, and the names of those classes."""
    product = log.product.code[visits.index]
    # One code for each product and step. Those without a product keep their step's.
    pair = (product + 1) * len(steps) + visits.step
    has_enough = len(pair) >= _FEWEST_VISITS * len(np.unique(pair))
    is_split = has_enough and _products_differ(visits, product, len(steps))
    codes, classes = np.unique(pair if is_split else visits.step, return_inverse=True)
    check_size(len(codes))
    prefixes = ["", *(f"{name}/" for name in log.product.names)]
    names = [prefixes[code // len(steps)] + steps[code % len(steps)] for code in codes]
    return replace(visits, step=classes), names


def _products_differ(visits: Visits, product: Ints, steps: int) -> bool:
    """Whether at some step the time or the next step depends on the product."""
    next_step = visits.next_step
    for places in groups(visits.step, steps, among=visits.is_served):
        products, local = np.unique(product[places], return_inverse=True)
        if len(products) < 2 or len(places) < _FEWEST_VISITS:
            continue
        routes = stats.contingency.crosstab(local, next_step[places]).count
        if stats.chi2_contingency(routes).pvalue < _SIGNIFICANCE:
            return True
        work = visits.work[places].astype(np.float32)  # so that rounding is no difference
        samples = [work[members] for members in groups(local, len(products))]
        if np.ptp(work) > 0 and stats.kruskal(*samples).pvalue < _SIGNIFICANCE:
            return True
    return False
