"""What the searches for every kind of rule share: CMA-ES, and the shortening of its result."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from cmaes import CMA, SepCMA

from fluidq.support.arrays import Floats


class HasTerms(Protocol):
    @property
    def terms(self) -> int: ...


Candidate = TypeVar("Candidate", bound=HasTerms)


class Generation(NamedTuple):
    """The points that were tried, one a row, and their losses."""

    points: Floats
    losses: Floats


def evolve(
    losses_of: Callable[[Floats], Floats],
    dimension: int,
    first_step: float,
    population: int,
    correlated: bool,
    random: np.random.Generator,
) -> Iterator[Generation]:
    """The generations of CMA-ES (Hansen, 2016) from the origin, for as long as they are asked for.

    Args:
        losses_of: It runs all the points of a generation on the same jobs.
        correlated: Whether there is time to learn how the coordinates depend on each other.
    """
    method = CMA if correlated else SepCMA
    optimiser = method(
        np.zeros(dimension), first_step, seed=new_seed(random), population_size=population
    )
    while True:
        points = np.array([optimiser.ask() for _ in range(population)])
        losses = losses_of(points)
        optimiser.tell(list(zip(points, losses, strict=True)))
        yield Generation(points, losses)


def shortened(
    best: Candidate,
    shares: Sequence[float],
    pruned: Callable[[Candidate, int], Candidate],
    improved: Callable[[Candidate], Candidate],
) -> list[Candidate]:
    """Candidates with these shares of the best one's terms, each pruned from the one before."""
    candidates = [best]
    for share in shares:
        shorter = pruned(candidates[-1], int(share * best.terms))
        if shorter.terms < candidates[-1].terms:
            candidates.append(improved(shorter))
    return candidates[1:]


def new_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**32))
