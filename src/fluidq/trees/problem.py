"""The problem that a fit solves: OCT-H (Bertsimas and Dunn, 2017), with a matrix of losses.

Minimise Σᵢ loss[i, T(xᵢ)] + α · terms(T) over the trees T that the settings allow. Each split is a
hyperplane, terms(T) counts their non-zero weights, and α is the complexity parameter.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fluidq.errors import InputError
from fluidq.support.arguments import is_number, require_positive, require_whole
from fluidq.support.arrays import Floats, Ints
from fluidq.trees.tree import MAX_DEPTH

# Losses within this share of their size are tied. It allows for a few thousand rounding errors.
ROUNDING = 1e-12
# Three judgements bound the time of whitening. It starts from this many correlated features.
_WHITENED_FEATURES = 32
# Their correlations are measured on this many points.
_CORRELATED_POINTS = 256
# With more features than this, nothing is whitened.
_CORRELATED_FEATURES = 1000


@dataclass(frozen=True, kw_only=True)
class TreeSettings:
    """The trees that a fit may return.

    Attributes:
        depths: Limits on depth. Validation chooses among several.
        intercept: If false, every plane passes through the origin.
        sparsity: The largest share of the features that one split may use.
        most_terms: The largest number of them.
        axis_parallel: If true, each split uses one feature.
        min_leaf: The fewest training points in a leaf.
        complexity: α, the price of each feature in each split, as a share of the loss that the
            best single leaf could have avoided. If None, validation chooses it.
        restarts: The number of independent searches.
        offered_only: If true, every new split is one of the planes offered, and none is fitted.
        whiten: If true, planes are also fitted to whitened features. That takes longer, and finds
            planes between highly correlated features.
    """

    depths: tuple[int, ...] = (3, 5, 10)
    intercept: bool = True
    sparsity: float | None = None
    most_terms: int | None = None
    axis_parallel: bool = False
    min_leaf: int = 1
    complexity: float | None = None
    restarts: int = 4
    offered_only: bool = False
    whiten: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.depths, tuple | list) or not self.depths:
            raise InputError(f"depths is {self.depths!r}; give one or more, such as (3, 5, 10)")
        for depth in self.depths:
            require_whole("a depth", depth, 0, MAX_DEPTH)
        object.__setattr__(self, "depths", tuple(sorted({int(depth) for depth in self.depths})))
        require_whole("min_leaf", self.min_leaf, 1)
        require_whole("restarts", self.restarts, 1)
        if self.sparsity is not None:
            require_positive("sparsity", self.sparsity, most=1)
        if self.complexity is not None and not (
            is_number(self.complexity) and self.complexity >= 0
        ):
            raise InputError(f"complexity is {self.complexity!r}; give a number of at least 0")

    def max_terms(self, features: int) -> int:
        """The most features in one split. It is never below one."""
        if self.axis_parallel:
            return 1
        # Rounded first, since 0.29 * 100 falls just short of 29.
        by_share = max(1, math.floor(round((self.sparsity or 1) * features, 9)))
        return min(by_share, self.most_terms or features)


class Planes(NamedTuple):
    """Plane k has the terms `start[k]:start[k + 1]` of `feature` and `weight`."""

    start: Ints
    feature: Ints
    weight: Floats
    offset: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Points, the price of each label at each of them, and the planes on offer."""

    columns: Floats  # features × points
    loss: Floats  # points × labels; the best label of each point costs 0, and the worst of all 1
    spread: Floats  # each feature's standard deviation, or its size if it is constant
    group: Ints  # points that share a number are held out together
    offered: Planes
    settings: TreeSettings
    weight: Floats | None  # if given, each leaf needs a total of at least 1

    @classmethod
    def of(
        cls,
        points: ArrayLike,
        loss: ArrayLike,
        planes: ArrayLike | None,
        settings: TreeSettings,
        rng: np.random.Generator,
        groups: ArrayLike | None = None,
        weight: Floats | None = None,
    ) -> Self:
        """Check the data and shuffle it, so that any regular subset is a fair sample."""
        points, loss = _matrix(points, "points"), _matrix(loss, "loss")
        if len(points) != len(loss):
            raise InputError(f"there are {len(points)} points but {len(loss)} rows of loss")
        order = rng.permutation(len(points))
        columns = np.ascontiguousarray(points[order].T)
        offered = _usable_planes(planes, len(columns), settings)
        group = np.arange(len(points)) if groups is None else _numbered(groups, order)
        weight = None if weight is None else weight[order]
        loss = _regret(loss[order])
        return cls(columns, loss, _spread(columns), group, offered, settings, weight)

    @property
    def max_terms(self) -> int:
        """The most features in one split."""
        return self.settings.max_terms(len(self.columns))

    @property
    def fits_oblique(self) -> bool:
        """Whether the search may fit planes of several features."""
        return self.max_terms > 1 and not self.settings.offered_only

    @property
    def whitens(self) -> bool:
        """Whether the search also fits planes to whitened features."""
        narrow = len(self.columns) <= _CORRELATED_FEATURES
        return self.settings.whiten and self.fits_oblique and narrow

    @cached_property
    def most_correlated(self) -> Ints:
        """The features with the strongest rank correlation with another, strongest first."""
        sample = self.columns[:, :_CORRELATED_POINTS]
        ranks = np.array([np.searchsorted(np.sort(row), row) for row in sample], dtype=float)
        ranks -= ranks.mean(axis=1, keepdims=True)
        ranks /= np.sqrt((ranks**2).sum(axis=1, keepdims=True)).clip(min=ROUNDING)
        correlation = np.abs(np.einsum("ik,jk", ranks, ranks))
        np.fill_diagonal(correlation, 0.0)
        return np.argsort(-correlation.max(axis=1), kind="stable")[:_WHITENED_FEATURES]

    @property
    def rows(self) -> Ints:
        """The index of every point."""
        return np.arange(len(self.loss))

    def fills_leaf(self, rows: Ints) -> bool:
        """Whether these points are enough for a leaf, in number and in weight."""
        heavy = self.weight is None or self.weight[rows].sum() >= 1 - ROUNDING
        return len(rows) >= self.settings.min_leaf and bool(heavy)

    def group_totals(self, rows: Ints, values: Floats) -> Floats:
        """Add up a value for each of `rows` by group."""
        return np.bincount(self.group[rows], values).astype(float)


def _matrix(values: ArrayLike, name: str) -> Floats:
    try:
        matrix = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}; give at least one row and one column")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}[{row}, {column}] is {matrix[row, column]}; give a finite number")
    return matrix


def _numbered(groups: ArrayLike, order: Ints) -> Ints:
    given = np.asarray(groups)
    if given.shape != order.shape or given.dtype.kind not in "iu":
        raise InputError(f"groups must hold a whole number for each of the {len(order)} points")
    return np.unique(given, return_inverse=True)[1][order]


def _regret(loss: Floats) -> Floats:
    """Turn `loss`, in place, into each label's excess over the best at that point."""
    loss /= max(loss.max(), -loss.min()) or 1.0
    best = loss.min(axis=1, keepdims=True)
    loss -= best
    loss[loss <= ROUNDING * np.abs(best)] = 0.0
    loss /= loss.max() or 1.0
    return np.ascontiguousarray(loss)


def _spread(columns: Floats) -> Floats:
    size = np.abs(columns).max(axis=1)
    size[size < np.finfo(float).tiny] = 1.0
    deviation = (columns / size[:, None]).std(axis=1)  # divided first, or the squares overflow
    return size * np.where(deviation > ROUNDING, deviation, 1.0)


def _usable_planes(planes: ArrayLike | None, features: int, settings: TreeSettings) -> Planes:
    """The distinct planes that the settings allow, sparsest first."""
    table = np.zeros((0, features + 1))
    if planes is not None and np.size(planes):
        table = _matrix(planes, "planes")
    if table.shape[1] == features:
        table = np.column_stack([table, np.zeros(len(table))])
    if table.shape[1] != features + 1:
        raise InputError(
            f"planes have {table.shape[1]} columns; give {features} weights, and then any offset"
        )
    table = np.unique(table, axis=0)
    terms = np.count_nonzero(table[:, :-1], axis=1)
    allowed = (terms > 0) & (terms <= settings.max_terms(features))
    allowed &= settings.intercept | (table[:, -1] == 0)
    table = table[allowed][np.argsort(terms[allowed], kind="stable")]
    plane, feature = np.nonzero(table[:, :-1])
    start = np.searchsorted(plane, np.arange(len(table) + 1))
    return Planes(start, feature.copy(), table[plane, feature], table[:, -1].copy())
