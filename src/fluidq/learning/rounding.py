"""Round numbers, so that a printed rule is the rule."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fluidq.control.rules import leading_weight
from fluidq.support.arrays import Floats
from fluidq.trees import Tree


def in_digits(numbers: Floats, digits: ArrayLike) -> Floats:
    """Each number in so many significant digits."""
    pairs = np.broadcast(numbers, digits)
    rounded = [float(f"{number:.{count}g}") if number else 0.0 for number, count in pairs]
    return np.reshape(rounded, pairs.shape)


def with_digits(tree: Tree, digits: ArrayLike) -> Tree:
    """Each split scaled as it is printed, to a leading weight of ±1, and in so many digits."""
    unit = np.abs([leading_weight(plane) for plane in tree.weights])
    weights, digits = tree.weights / unit[:, None], np.broadcast_to(digits, unit.shape)
    # A plane through the origin with positive weights only asks whether its classes are all empty.
    tests_emptiness = (weights >= 0).all(axis=1) & (tree.offset == 0)
    weights = np.where(tests_emptiness[:, None], np.sign(weights), weights)
    offset = in_digits(tree.offset / unit, digits)
    return replace(tree, weights=in_digits(weights, digits[:, None]), offset=offset)
