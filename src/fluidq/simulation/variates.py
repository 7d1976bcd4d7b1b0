"""Random times, from generators with 64 bits of state.

Every class has its own streams for arrivals, service and routing. The k-th job of a class therefore
needs the same work under any policy, and policies are compared on common random numbers.
"""

import math
from collections.abc import Callable

import numpy as np

from fluidq.network import Network
from fluidq.network.floor import GAMMA, LEAST_WEIBULL_SHAPE, Distribution, weibull_scv
from fluidq.support.arrays import Floats, Record, Records, record
from fluidq.support.compiled import inlined, kernel, routine

# Times with a mean of 1. `word` is the generator's state, and `fitted` says what a and b are.
STREAM = record(word=np.uint64, kind=np.int64, a=np.float64, b=np.float64)
_EXPONENTIAL, _FIXED, _GAMMA, _LOGNORMAL, _UNIFORM, _HYPEREXPONENTIAL, _EMPIRICAL = range(7)
_NORMAL, _TRIANGULAR, _WEIBULL = range(7, 10)
# A class's streams
SERVICE, ARRIVAL, ROUTING, DELAY, PATIENCE, PRODUCT = range(6)
# Less variability than this is lost to rounding in a gamma variate, and counts as none.
_LEAST_SCV = 1e-12
# So many halvings take any range of parameters down to rounding.
_BISECTIONS = 100


def fitted(
    scv: float, family: Distribution = GAMMA, samples: list[float] | None = None
) -> tuple[int, int, float, float]:
    """An unseeded stream with this squared coefficient of variation. Its samples are appended."""
    if scv < _LEAST_SCV:
        return 0, _FIXED, 0, 0
    match family.name:
        case "lognormal":  # the mean and the deviation of the logarithm
            return 0, _LOGNORMAL, -math.log1p(scv) / 2, math.sqrt(math.log1p(scv))
        case "uniform":  # the half-width
            return 0, _UNIFORM, min(math.sqrt(3 * scv), 1), 0
        case "normal":  # the mean and the deviation before it is truncated at 0
            peak = _decreasing_root(_truncated_scv, scv, 0, 2 / math.sqrt(scv))
            deviation = 1 / _truncated_mean(peak)
            return 0, _NORMAL, peak * deviation, deviation
        case "triangular":  # its ends, which with a mean of 1 settle its mode
            if family.corners is not None:
                low, _, high = family.corners / family.corners.mean()
                return 0, _TRIANGULAR, low, high
            half_width = min(math.sqrt(6 * scv), 1)
            return 0, _TRIANGULAR, 1 - half_width, 1 + half_width
        case "weibull":  # the inverse of its shape, and its scale
            highest = 1 + 2 / math.sqrt(scv)
            shape = family.shape or _decreasing_root(weibull_scv, scv, LEAST_WEIBULL_SHAPE, highest)
            return 0, _WEIBULL, 1 / shape, 1 / math.gamma(1 + 1 / shape)
        case "hyperexponential":  # the chance and the mean of the slow phase
            share = family.share or (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
            return 0, _HYPEREXPONENTIAL, share, 1 + math.sqrt((scv - 1) * (1 - share) / share / 2)
        case "empirical":  # the first of its samples, and how many
            assert samples is not None
            samples += (np.array(family.samples) / np.mean(family.samples)).tolist()
            return 0, _EMPIRICAL, len(samples) - len(family.samples), len(family.samples)
    return 0, _EXPONENTIAL if scv == 1 else _GAMMA, scv, 0


def _truncated_mean(peak: float) -> float:
    """The mean of a normal variate with this peak and a deviation of 1, truncated at 0."""
    density = math.exp(-peak * peak / 2) / math.sqrt(2 * math.pi)
    return peak + 2 * density / math.erfc(-peak / math.sqrt(2))


def _truncated_scv(peak: float) -> float:
    mean = _truncated_mean(peak)
    return (1 - mean * (mean - peak)) / mean**2


def _decreasing_root(
    function: Callable[[float], float], value: float, low: float, high: float
) -> float:
    """Where a decreasing function takes a value, or else the nearer end of the range."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > value else (low, middle)
    return high


def class_streams(network: Network) -> tuple[Records, Floats]:
    """A row of unseeded streams for each class, and the samples of the empirical ones."""
    streams, samples = np.zeros((len(network.classes), PRODUCT + 1), STREAM), list[float]()
    for i, (service, arrival) in enumerate(
        zip(network.service_scv.tolist(), network.arrival_scv.tolist(), strict=True)
    ):
        details = network.floor.of_class(i)
        streams[i, SERVICE] = fitted(service, details.service_distribution, samples)
        streams[i, ARRIVAL] = fitted(arrival, details.arrival_distribution, samples)
        streams[i, DELAY] = fitted(details.delay_scv, details.delay_distribution, samples)
        streams[i, PATIENCE] = fitted(details.patience_scv, details.patience_distribution, samples)
    return streams, np.array(samples)


def seeded(
    classes: Records, outages: Records, seed: np.random.SeedSequence
) -> tuple[Records, Records]:
    """Copies of the streams of the classes and of the outages, ready for a run."""
    words = seed.generate_state(classes.size + outages.size, np.uint64)
    classes, outages, half = classes.copy(), outages.copy(), classes.size // 2
    classes["word"] = np.hstack([*words[: 2 * half].reshape(2, len(classes), -1)])
    outages["word"] = words[2 * half :].reshape(outages.shape)
    return classes, outages


@routine
def uniform(stream: Record) -> float:
    """A number strictly between 0 and 1, by SplitMix64 (Steele, Lea and Flood, 2014)."""
    stream.word += np.uint64(0x9E3779B97F4A7C15)
    bits = stream.word
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
@routine
def duration(stream: Record, mean: float, samples: Floats) -> float:
    """The stream's next time."""
    if stream.kind == _EMPIRICAL:
        return mean * samples[np.uint64(stream.a + math.floor(uniform(stream) * stream.b))]
    return _parametric(stream, mean)


@routine
def total_duration(stream: Record, mean: float, count: float) -> float:
    """The sum of the next times of a gamma stream, which is itself a gamma variate."""
    if count == 1 or stream.kind == _FIXED:
        return count * _parametric(stream, mean)
    return mean * stream.a * _gamma(stream, count / stream.a)


@routine
def lot_duration(stream: Record, mean: float, samples: Floats, jobs: int) -> float:
    """The sum of the next times of any stream."""
    if stream.kind == _FIXED:
        return jobs * mean
    total = 0.0
    for _ in range(jobs):
        total += duration(stream, mean, samples)
    return total


@kernel
def draw(streams: Records, samples: Floats, times: Floats) -> None:
    """Fill `times` from the first stream, with a mean of 1."""
    for k in range(len(times)):
        times[k] = duration(streams[0], 1.0, samples)


@routine
def _parametric(stream: Record, mean: float) -> float:
    if stream.kind == _EXPONENTIAL:
        return -mean * math.log(uniform(stream))
    if stream.kind == _FIXED:
        return mean
    if stream.kind == _UNIFORM:
        return mean * (1 + stream.a * (2 * uniform(stream) - 1))
    if stream.kind == _LOGNORMAL:
        return mean * math.exp(stream.a + stream.b * _normal(stream))
    if stream.kind == _HYPEREXPONENTIAL:
        fast = (1 - stream.a * stream.b) / (1 - stream.a)
        phase = stream.b if uniform(stream) < stream.a else fast
        return -mean * phase * math.log(uniform(stream))
    if stream.kind == _GAMMA:
        return mean * stream.a * _gamma(stream, 1 / stream.a)
    if stream.kind == _WEIBULL:
        return mean * stream.b * (-math.log(uniform(stream))) ** stream.a
    if stream.kind == _TRIANGULAR:
        return mean * _triangular(stream.a, 3 - stream.a - stream.b, stream.b, uniform(stream))
    while True:  # at least half of a normal time's draws are above 0
        time = stream.a + stream.b * _normal(stream)
        if time > 0:
            return mean * time


@routine
def _triangular(low: float, mode: float, high: float, share: float) -> float:
    """The time below which this share of the triangle lies."""
    if share * (high - low) < mode - low:
        return low + math.sqrt(share * (high - low) * (mode - low))
    return high - math.sqrt((1 - share) * (high - low) * max(high - mode, 0.0))


@routine
def _normal(stream: Record) -> float:
    """By Box and Muller (1958)."""
    return math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))


@routine
def _gamma(stream: Record, shape: float) -> float:
    """A gamma variate of scale 1, by Marsaglia and Tsang (2000)."""
    boost = 1.0
    if shape < 1:
        boost = uniform(stream) ** (1 / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        normal = _normal(stream)
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        if cube > 0:
            bound = normal * normal / 2 + centre * (1 - cube + math.log(cube))
            if math.log(uniform(stream)) < bound:
                return boost * centre * cube
