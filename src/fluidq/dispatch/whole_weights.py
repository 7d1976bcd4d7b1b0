"""Weights as whole numbers, so that sums that tie on paper tie in binary arithmetic too.

A person finds that 0.55 × 100 is 55, and that 1 / 0.3 is 3 / 0.9. A computer finds neither.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from fluidq.dispatch.priorities import PriorityTrees, ServerTree
from fluidq.support.arrays import Floats

# Whole weights up to this can still be read, and their products with any queue are exact.
_LARGEST = 100_000


def whole_multiple(weights: Floats) -> Floats:
    """The least positive multiple that is whole or, if that is too large, the weights as given."""
    shares = weights / (np.abs(weights).max(initial=0) or 1)
    fractions = [Fraction(share).limit_denominator(_LARGEST) for share in shares.tolist()]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    if scale > _LARGEST or not np.allclose(np.array(fractions, float), shares, rtol=1e-14, atol=0):
        return weights
    return np.array([fraction * scale for fraction in fractions], float)


def with_whole_splits(rule: PriorityTrees) -> PriorityTrees:
    """The same rule with whole weights in its splits, so that no rounding decides a tie there."""
    servers = []
    for tree, lists in rule.servers:
        planes = np.c_[tree.weights, tree.offset]
        for plane in planes:
            plane[plane != 0] = whole_multiple(plane[plane != 0])
        weights, offset = planes[:, :-1].copy(), planes[:, -1].copy()
        servers.append(ServerTree(replace(tree, weights=weights, offset=offset), lists))
    return replace(rule, servers=tuple(servers))
