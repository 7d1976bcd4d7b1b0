"""The Pareto front of a rule's length against its loss."""

import math
from collections.abc import Sequence


def pareto_front(
    lengths: Sequence[tuple[int, ...]], losses: Sequence[float], kept: int
) -> list[int]:
    """Shortest first: the one that was kept, and those of other lengths that beat all shorter."""
    front, least = list[int](), math.inf
    for k in sorted(range(len(losses)), key=lambda k: (lengths[k], losses[k])):
        if k == kept or (losses[k] < least and lengths[k] != lengths[kept]):
            front.append(k)
            least = min(least, losses[k])
    return front
