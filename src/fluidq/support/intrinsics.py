"""Single machine instructions for kernels, each with a version in plain Python.

A kernel's digest takes in an intrinsic's whole file and its imports, so this one imports little.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numba
import numba.extending
from numba.cpython.unsafe import numbers

INTERPRETED = bool(numba.config.DISABLE_JIT)
# Each intrinsic's plain version
IN_PYTHON: dict[Any, Callable[..., Any]] = {}


def intrinsic(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with a function that does the same where nothing is compiled."""
    return lambda definition: _either(numba.extending.intrinsic(definition), in_python)


def _either(compiled: Any, in_python: Callable[..., Any]) -> Any:
    IN_PYTHON[compiled] = in_python
    return in_python if INTERPRETED else compiled


@intrinsic(lambda one, other, addend: float(Fraction(one) * Fraction(other) + Fraction(addend)))
def fused_multiply_add(_: Any, one: float, other: float, addend: float) -> Any:
    """`one * other + addend` with a single rounding."""
    real = numba.float64
    return real(real, real, real), lambda _, builder, __, values: builder.fma(*values)


def _trailing_zeros(bits: int) -> int:
    return (int(bits) & -int(bits)).bit_length() - 1


trailing_zeros = _either(numbers.trailing_zeros, _trailing_zeros)
