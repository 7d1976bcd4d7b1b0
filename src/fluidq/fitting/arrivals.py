"""Arrival rates by the hour and the weekday, with no more detail than the log bears out."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from fluidq.fitting.distributions import FEWEST_TIMES, Fitted
from fluidq.fitting.week import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Clock, by_day, by_hour_of_day
from fluidq.support.arrays import Floats

# An hour of the week is closed if it has no arrivals, where the other days suggest so many.
_LEAST_MISSING_ARRIVALS = 7
# A table of days by hours needs only a few rounds of iterative proportional fitting.
_FITTING_ROUNDS = 10
# Where the rate varies, the longest gaps, up to this share, are holidays and late openings.
_CLOSURE_SHARE = 0.001
# An scv this near to 1 changes no wait by much. Leaving out those gaps moves it half as far.
_LEAST_SCV_GAP = 0.06


class Arrivals(NamedTuple):
    """`rates` has one for each hour of the week. `gaps` are as if the rate were even."""

    rates: Floats
    gaps: Fitted


class _Pattern(NamedTuple):
    rates: Floats
    parameters: int


def fit_arrivals(
    times: dict[int, Floats], start: float, end: float, clock: Clock | None
) -> dict[int, Arrivals]:
    """The arrivals of each class, from their times between `start` and `end`."""
    if clock is None:
        return {i: _even_arrivals(moments, end - start) for i, moments in times.items()}
    edges = clock.edges(start, end)
    hours, lengths = clock.hour_of_week(edges[:-1]), np.diff(edges).clip(min=0)
    exposure = clock.exposure(start, end)

    def best_rates(moments: Floats, shapes: list[Floats]) -> Floats:
        """By the Bayesian information criterion, for counts that may vary more than Poisson's."""
        counts = clock.counts(moments)
        patterns = [_Pattern(s * len(moments) / (s @ exposure), 1) for s in shapes]
        patterns += _patterns(counts.astype(np.float64), exposure)
        # Pearson's dispersion, about the most detailed pattern
        expected = patterns[-1].rates[hours] * lengths
        squares = _ratio((np.histogram(moments, edges)[0] - expected) ** 2, expected)
        freedom = np.count_nonzero(expected) - np.count_nonzero(counts)
        dispersion = max(1, squares.sum() / freedom) if freedom > 0 else 1
        penalty = dispersion * np.log(max(len(moments), FEWEST_TIMES)) / 2
        scores = [xlogy(counts, p.rates).sum() - penalty * p.parameters for p in patterns]
        return patterns[np.argmax(scores)].rates

    even = np.ones(WEEK_HOURS)
    # A class with few arrivals may follow the pattern of all, such as the hours of opening.
    overall = best_rates(np.concatenate(list(times.values())), [even])
    arrivals = {}
    for i, moments in times.items():
        rates = best_rates(moments, [overall, even])
        # Measured in expected arrivals, the gaps of a Poisson process are exponential.
        expected = np.r_[0, np.cumsum(rates[hours] * lengths)]
        gaps = np.sort(np.diff(np.interp(np.sort(moments), edges, expected)))
        if np.ptp(rates):
            gaps = gaps[: len(gaps) - int(_CLOSURE_SHARE * len(gaps))]
        arrivals[i] = Arrivals(rates, _variability(gaps))
    return arrivals


def _even_arrivals(times: Floats, length: float) -> Arrivals:
    return Arrivals(np.full(WEEK_HOURS, len(times) / length), _variability(np.diff(np.sort(times))))


def _patterns(counts: Floats, exposure: Floats) -> list[_Pattern]:
    """By the hour of the day and, if every weekday was seen, by the day and by both."""
    daily = _ratio(by_hour_of_day(counts), by_hour_of_day(exposure))
    patterns = [_Pattern(daily, DAY_HOURS)]
    if by_day(exposure).all():
        weekdays = by_day(counts) / by_day(exposure)
        scaled = _scaled_days(counts, exposure)
        weekly = np.where(exposure > 0, _ratio(counts, exposure), scaled)
        is_closed = (counts == 0) & (scaled * exposure > _LEAST_MISSING_ARRIVALS)
        if is_closed.any():
            scaled = _scaled_days(counts, exposure * ~is_closed) * ~is_closed
        patterns += [
            _Pattern(weekdays, WEEK_DAYS),
            _Pattern(scaled, DAY_HOURS + WEEK_DAYS - 1),
            _Pattern(weekly, WEEK_HOURS),
        ]
    return patterns


def _scaled_days(counts: Floats, exposure: Floats) -> Floats:
    """One shape for all days, times a factor for each, by iterative proportional fitting."""
    rates = np.ones(WEEK_HOURS)
    for total in (by_hour_of_day, by_day) * _FITTING_ROUNDS:
        rates *= _ratio(total(counts), total(rates * exposure))
    return rates


def _variability(gaps: Floats) -> Fitted:
    """Arrivals are Poisson unless the scv of their gaps is three standard errors from 1."""
    if len(gaps) < FEWEST_TIMES or not gaps.any():
        return Fitted(1, 1)
    scv = float(gaps.var() / gaps.mean() ** 2)
    noise = max(6 / np.sqrt(len(gaps)), _LEAST_SCV_GAP)
    return Fitted(1, round(scv, 3) if abs(scv - 1) > noise else 1)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
