"""Kernels that fit a plane w by Newton's method, on a smooth surrogate for its regret.

Minimise Σᵢ costᵢ (h(mᵢ) − h(mᵢ + cap)) + ½ Σₖ ridgeₖ wₖ², where mᵢ = sideᵢ w'xᵢ is the margin.
The Huberised hinge h is 0 above 1, quadratic down to −1, and linear below. With a large cap the
loss is convex, and as the ridge vanishes its minimum tends to the plane of maximum margin. With a
small cap it is a ramp loss, which levels off as the regret does, and so ignores outliers.

No BLAS is called in this package, since its rounding can depend on the number of threads.
"""

from typing import NamedTuple

import numba
import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import kernel, routine

# The values below are judgements.
_MAX_STEPS = 12
_MAX_BACKTRACKS = 16
# A step that gains less than this share of the objective is within the plane's noise.
_SETTLED = 2e-3

# A `routine` whose sums may use vector instructions. Their order is fixed once it is compiled.
_reordered = numba.njit(
    fastmath={"reassoc", "contract", "nsz", "nnan"},
    error_model="numpy",
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


class Sample(NamedTuple):
    """Standardised points, one row a feature. Each has a side, ±1, and a cost."""

    values: Floats
    side: Floats
    cost: Floats


@_reordered
def dot(matrix: Floats, row: int, vector: Floats, length: int) -> float:
    """The inner product of the first `length` entries of `matrix[row]` and of `vector`."""
    total = 0.0
    for i in range(length):
        total += matrix[row, i] * vector[i]
    return total


@_reordered
def _loss(cost: Floats, margin: Floats, change: Floats, step: float, cap: float) -> float:
    total = 0.0
    for i in range(len(cost)):
        near = 0.5 * (1.0 - margin[i] - step * change[i])
        near = 0.0 if near < 0.0 else near
        far = near - 0.5 * cap
        far = 0.0 if far < 0.0 else far
        a, b = 1.0 if near > 1.0 else near, 1.0 if far > 1.0 else far
        total += cost[i] * (a * (2.0 * near - a) - b * (2.0 * far - b))
    return total


@routine
def _margins(sample: Sample, support: Ints, weights: Floats, margin: Floats) -> None:
    for i in range(len(margin)):
        margin[i] = 0.0
    for k in range(len(support)):
        feature, weight = support[k], weights[k]
        for i in range(len(margin)):
            margin[i] += weight * sample.values[feature, i] * sample.side[i]


@routine
def _residuals(sample: Sample, margin: Floats, cap: float, residual: Floats) -> None:
    """How fast each point's loss falls as w'x rises."""
    for i in range(len(margin)):
        near = 0.5 * (1.0 - margin[i])
        far = near - 0.5 * cap
        near = 0.0 if near < 0.0 else 1.0 if near > 1.0 else near
        far = 0.0 if far < 0.0 else 1.0 if far > 1.0 else far
        residual[i] = sample.cost[i] * sample.side[i] * (near - far)


@routine
def _hessian(sample: Sample, support: Ints, margin: Floats, band: Floats, out: Floats) -> None:
    """The Hessian of the loss's convex part. `band` collects the points within the margin."""
    count = 0
    for i in range(len(margin)):
        if abs(margin[i]) < 1.0:
            root = np.sqrt(0.5 * sample.cost[i])
            for k in range(len(support)):
                band[k, count] = root * sample.values[support[k], i]
            count += 1
    for k in range(len(support)):
        for j in range(k + 1):
            out[k, j] = out[j, k] = dot(band, j, band[k], count)


@routine
def _invert(matrix: Floats) -> None:
    """Gauss–Jordan in place. Being positive definite, the matrix needs no row exchanges."""
    for k in range(len(matrix)):
        scale, matrix[k, k] = 1.0 / matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] *= scale
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


@routine
def _penalty(ridge: Floats, weights: Floats, direction: Floats, step: float) -> float:
    total = 0.0
    for k in range(len(weights)):
        moved = weights[k] + step * direction[k]
        total += 0.5 * ridge[k] * moved * moved
    return total


@kernel
def minimise(
    sample: Sample, support: Ints, ridge: Floats, cap: float, weights: Floats
) -> tuple[Floats, Floats, float]:
    """Newton's method on `weights`, in place: the margins, the inverse Hessian and the minimum."""
    size, count = len(support), len(sample.cost)
    margin, residual, change = np.zeros(count), np.zeros(count), np.zeros(count)
    inverse, band = np.zeros((size, size)), np.empty((size, count))
    descent, direction = np.zeros(size), np.zeros(size)
    _margins(sample, support, weights, margin)
    value = _loss(sample.cost, margin, change, 0.0, cap) + _penalty(ridge, weights, descent, 0.0)
    for _ in range(_MAX_STEPS):
        _residuals(sample, margin, cap, residual)
        _hessian(sample, support, margin, band, inverse)
        for k in range(size):
            descent[k] = dot(sample.values, support[k], residual, count) - ridge[k] * weights[k]
            inverse[k, k] += ridge[k]
        _invert(inverse)
        for k in range(size):
            direction[k] = dot(inverse, k, descent, size)
        _margins(sample, support, direction, change)
        step, trial = 3.0, value
        for _ in range(_MAX_BACKTRACKS):
            step /= 3.0
            trial = _loss(sample.cost, margin, change, step, cap)
            trial += _penalty(ridge, weights, direction, step)
            if trial <= value:
                break
        if not trial < value:
            break
        for k in range(size):
            weights[k] += step * direction[k]
        for i in range(count):
            margin[i] += step * change[i]
        gained, value = value - trial, trial
        if gained < _SETTLED * value * step:
            break
    return margin, inverse, value


@kernel
def whiten(values: Floats, noise: Floats) -> Floats:
    """Make the rows of `values` orthogonal with mean square 1, by Gram–Schmidt in place.

    Returns the matrix T with new values = T @ old values. A row that the earlier ones explain to
    within its `noise` becomes zero, and so does its row of T.
    """
    size, count = values.shape
    transform = np.zeros((size, size))
    for k in range(size):
        transform[k, k] = 1.0
        for j in range(k):
            overlap = dot(values, j, values[k], count) / count
            for i in range(count):
                values[k, i] -= overlap * values[j, i]
            for i in range(j + 1):
                transform[k, i] -= overlap * transform[j, i]
        residual = np.sqrt(dot(values, k, values[k], count) / count)
        scale = 1.0 / residual if residual > noise[k] else 0.0
        for i in range(count):
            values[k, i] *= scale
        for i in range(k + 1):
            transform[k, i] *= scale
    return transform


@kernel
def entry_gains(sample: Sample, margin: Floats, ridge: float, cap: float) -> Floats:
    """For each feature, about how far the objective would fall if its weight were set free."""
    count = len(margin)
    residual, curve, scaled = np.zeros(count), np.zeros(count), np.zeros(count)
    _residuals(sample, margin, cap, residual)
    total_residual, total_curve = 0.0, ridge
    for i in range(count):
        curve[i] = 0.5 * sample.cost[i] * (abs(margin[i]) < 1.0)
        total_residual += residual[i]
        total_curve += curve[i]
    gains = np.zeros(len(sample.values))
    for feature in range(len(gains)):
        # Centred, since the weights already free can take up a feature's mean.
        mean = dot(sample.values, feature, curve, count) / total_curve
        for i in range(count):
            scaled[i] = curve[i] * (sample.values[feature, i] - mean)
        slope = dot(sample.values, feature, residual, count) - mean * total_residual
        gains[feature] = 0.5 * slope * slope / (dot(sample.values, feature, scaled, count) + ridge)
    return gains


@kernel
def eliminate(weights: Floats, inverse: Floats, fixed: int, alpha: float, most: int) -> int:
    """Zero up to `most` weights that are each worth less than `alpha`. Returns how many.

    After each, the rest move to the minimum of the quadratic model (Hassibi and Stork's Optimal
    Brain Surgeon). The first `fixed` weights stay. It works in place, and spoils `inverse`.
    """
    for dropped in range(most):
        least, weakest = alpha, -1
        for k in range(fixed, len(weights)):
            if inverse[k, k] > 0.0 and 0.5 * weights[k] * weights[k] / inverse[k, k] < least:
                least, weakest = 0.5 * weights[k] * weights[k] / inverse[k, k], k
        if weakest < 0:
            return dropped
        for k in range(len(weights)):
            if k != weakest and inverse[k, k] > 0.0:
                factor = inverse[k, weakest] / inverse[weakest, weakest]
                weights[k] -= factor * weights[weakest]
                for j in range(len(weights)):
                    inverse[k, j] -= factor * inverse[weakest, j]
        weights[weakest] = inverse[weakest, weakest] = 0.0
    return most
