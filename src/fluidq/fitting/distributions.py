"""The distribution of a sample of times, as the keys of a network file."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import gamma
from scipy.stats.distributions import rv_frozen

from fluidq.network.floor import LEAST_WEIBULL_SHAPE, weibull_scv
from fluidq.network.floor_checks import WIDEST_UNIFORM
from fluidq.support.arrays import Floats

# Fewer times than this cannot tell one family from another.
FEWEST_TIMES = 30
# Fewer times than this may vary little by chance, so they are taken to be exponential.
_FEWEST_FOR_SCV = 5
# Less variability than this is the rounding of a fixed time.
_LEAST_SCV = 1e-6
# The Kolmogorov distance that a sample of n exceeds once in 100 is this over the root of n.
_CRITICAL_DISTANCE = 1.63
# A family whose distribution function is further than this from the sample's does not serve.
_WORST_DISTANCE = 0.05
# Times that fit no family are kept as the means of so many equal parts.
_EMPIRICAL_SAMPLES = 100
# Censored times below this share change a mean by less than its noise.
_NEGLIGIBLE_SHARE = 0.001
# A censored fit searches numerically, so it takes an even sample of at most so many times.
_MOST_CENSORED = 5000
# Up to this scv, a normal time is so seldom below 0 that its truncation can be left aside.
_WIDEST_NORMAL = 0.15
# The significant digits in a network file, which are more than any log bears out
_DIGITS = 5
_CENSORED_FAMILIES = {
    "gamma": stats.gamma,
    "weibull": stats.weibull_min,
    "lognormal": stats.lognorm,
}

Family = str | dict[str, object]


class Fitted(NamedTuple):
    mean: float
    scv: float
    family: Family = "gamma"

    def shape_keys(self, prefix: str, usual_scv: float = 1) -> dict[str, object]:
        """The keys such as `service_scv` that differ from their defaults."""
        keys: dict[str, object] = {}
        if isinstance(self.family, str) and self.scv != usual_scv:
            keys[f"{prefix}_scv"] = rounded(self.scv)
        if self.family != "gamma":
            keys[f"{prefix}_distribution"] = self.family
        return keys


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def fit_times(times: Floats, unfinished: Floats | None = None) -> Fitted:
    """The sample's mean and scv, in the nearest family. `unfinished` times are lower bounds."""
    mean = float(times.mean())
    if unfinished is not None and len(unfinished) > _NEGLIGIBLE_SHARE * len(times):
        return fit_censored(times, unfinished)
    if len(times) < _FEWEST_FOR_SCV or mean == 0:
        return Fitted(mean, 1)
    scv = float(times.var(ddof=1)) / mean**2
    if scv < _LEAST_SCV:
        return Fitted(mean, 0)
    if len(times) < FEWEST_TIMES:
        return Fitted(mean, scv)

    scaled = np.sort(times) / mean
    noise = _CRITICAL_DISTANCE / np.sqrt(len(times))
    # The scv of n exponential times has a standard error of 2 over the root of n.
    if abs(scv - 1) < 4 / np.sqrt(len(times)) and _distance(scaled, stats.expon()) < noise:
        return Fitted(mean, 1)
    families = _families(mean, scv, times.min(), times.max())
    distances = [_distance(scaled, distribution) for _, distribution in families]
    if min(distances) < max(noise, _WORST_DISTANCE):
        return Fitted(mean, scv, families[np.argmin(distances)][0])
    parts = np.array_split(scaled, min(_EMPIRICAL_SAMPLES, len(times)))
    samples = [rounded(mean * part.mean()) for part in parts]
    return Fitted(mean, scv, {"name": "empirical", "samples": samples})


def fit_censored(times: Floats, lower_bounds: Floats) -> Fitted:
    """The likeliest distribution, given whole times and others that were cut short.

    It is exponential unless a family with a shape is better by the Bayesian information criterion.
    """
    exponential = Fitted(float(times.sum() + lower_bounds.sum()) / len(times), 1)
    lower_bounds = lower_bounds[lower_bounds > 0]
    stride = 1 + (len(times) + len(lower_bounds)) // _MOST_CENSORED
    whole = np.sort(times)[stride // 2 :: stride] / exponential.mean
    cut = np.sort(lower_bounds)[stride // 2 :: stride] / exponential.mean
    if len(whole) < FEWEST_TIMES or not whole.any():
        return exponential
    if whole.var() < _LEAST_SCV * whole.mean() ** 2:
        return Fitted(float(times.mean()), 0)
    whole = whole.clip(min=whole[whole > 0].min() / 2)  # a time of 0 was rounded down

    def log_likelihood(family: rv_frozen) -> float:
        return float(family.logpdf(whole).sum() + family.logsf(cut).sum())

    best, to_beat = exponential, log_likelihood(stats.expon()) + np.log(len(whole)) / 2
    for name, family in _CENSORED_FAMILIES.items():
        with np.errstate(all="ignore"):
            found = family(*family.fit(stats.CensoredData(whole, right=cut), 1, floc=0, scale=1))
        if log_likelihood(found) > to_beat:
            to_beat = log_likelihood(found)
            best = Fitted(found.mean() * exponential.mean, found.var() / found.mean() ** 2, name)
    return best


def _families(mean: float, scv: float, low: float, high: float) -> list[tuple[Family, rv_frozen]]:
    """Each family that suits a sample, as a network file has it, and in SciPy with a mean of 1."""
    families: list[tuple[Family, rv_frozen]] = [
        ("gamma", stats.gamma(1 / scv, scale=scv)),
        ("lognormal", stats.lognorm(np.sqrt(np.log1p(scv)), scale=1 / np.sqrt(1 + scv))),
    ]
    if scv < weibull_scv(LEAST_WEIBULL_SHAPE):
        shape = brentq(lambda k: weibull_scv(k) - scv, LEAST_WEIBULL_SHAPE, 2 / np.sqrt(scv) + 1)
        families.append(("weibull", stats.weibull_min(shape, scale=1 / gamma(1 + 1 / shape))))
    if scv <= _WIDEST_NORMAL:
        families.append(("normal", stats.norm(1, np.sqrt(scv))))
    if rounded(scv) <= WIDEST_UNIFORM:
        half_width = np.sqrt(3 * scv)
        families.append(("uniform", stats.uniform(1 - half_width, 2 * half_width)))
    mode = 3 * mean - low - high
    if low <= mode <= high:
        corners = {"low": rounded(low), "mode": rounded(mode), "high": rounded(high)}
        triangle = stats.triang((mode - low) / (high - low), low / mean, (high - low) / mean)
        families.append(({"name": "triangular", **corners}, triangle))
    return families


def _distance(ordered: Floats, family: rv_frozen) -> float:
    """Kolmogorov's distance, from the middle of each step, since a log's times are rounded."""
    values, counts = np.unique(ordered, return_counts=True)
    below = (np.cumsum(counts) - counts / 2) / len(ordered)
    return float(np.abs(family.cdf(values) - below).max())
