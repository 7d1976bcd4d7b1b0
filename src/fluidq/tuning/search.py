"""What the searches for every kind of rule share: CMA-ES, and the shortening of its result."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from cmaes import CMA, SepCMA

from fluidq.support.arrays import Floats
from fluidq.support.shortening import Rule, shorter_rules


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
    best: Rule,
    shares: Sequence[float],
    pruned: Callable[[Rule, int], Rule],
    improved: Callable[[Rule], Rule],
) -> list[Rule]:
    """Rules with these shares of the best one's terms, each pruned from the one before."""
    terms = [int(share * best.terms) for share in shares]
    return list(shorter_rules(best, terms, pruned, improved))


def new_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**32))
