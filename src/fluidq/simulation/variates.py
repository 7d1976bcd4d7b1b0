"""Random times, from generators with 64 bits of state.

Every class has its own streams for arrivals, service and routing. The k-th job of a class therefore
needs the same work under any policy, and policies are compared on common random numbers.
"""

import math

import numpy as np

from fluidq.network import Network
from fluidq.network.floor import GAMMA, Distribution
from fluidq.support.arrays import Floats, Record, Records, record
from fluidq.support.compiled import inlined, kernel, routine

# Times with a mean of 1. `word` is the generator's state, and `fitted` says what a and b are.
STREAM = record(word=np.uint64, kind=np.int64, a=np.float64, b=np.float64)
_EXPONENTIAL, _FIXED, _GAMMA, _LOGNORMAL, _UNIFORM, _HYPEREXPONENTIAL, _EMPIRICAL = range(7)
# A class's streams
SERVICE, ARRIVAL, ROUTING, DELAY, PATIENCE, PRODUCT = range(6)
# Less variability than this is lost to rounding in a gamma variate, and counts as none.
_LEAST_SCV = 1e-12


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
        case "hyperexponential":  # the chance and the mean of the slow phase
            share = family.share or (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
            return 0, _HYPEREXPONENTIAL, share, 1 + math.sqrt((scv - 1) * (1 - share) / share / 2)
        case "empirical":  # the first of its samples, and how many
            assert samples is not None
            samples += (np.array(family.samples) / np.mean(family.samples)).tolist()
            return 0, _EMPIRICAL, len(samples) - len(family.samples), len(family.samples)
    return 0, _EXPONENTIAL if scv == 1 else _GAMMA, scv, 0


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
    return mean * stream.a * _gamma(stream, 1 / stream.a)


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
