"""A vector of single-precision numbers as one value in compiled code.

Each lane belongs to another candidate policy, so that one instruction advances them all. Numba's
own vectoriser would go through memory for every operation, at several times the cost. LLVM splits
the vector into whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from fluidq.support.intrinsics import intrinsic

LANES = 32
# Compiled code alone can hold one, so no static type describes it.
Lanes = Any

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_CACHE_LINE = 64


def new_rows(count: int) -> NDArray[np.float32]:
    """Zeros of shape (count, LANES). They start at a cache line, so that no load straddles two."""
    memory = np.zeros(count * LANES + _CACHE_LINE, np.float32)
    first = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[first : first + count * LANES].reshape(count, LANES)


class _LanesType(types.Type):
    """Numba's name for the vector."""


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _holds_lanes(array: Any) -> bool:
    return array == types.Array(types.float32, 2, "C")


@intrinsic(lambda array, row: array[row].copy())
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of an array of shape (rows, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=4)

    return (_LANES(array, row), generate) if _holds_lanes(array) else None


@intrinsic(operator.setitem)
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Overwrite a row of an array of shape (rows, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=4)

    return (types.none(array, row, _LANES), generate) if _holds_lanes(array) else None


@intrinsic(lambda number: np.full(LANES, number, np.float32))
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = context.cast(builder, arguments[0], number, types.float32)
        first = builder.insert_element(_VECTOR(ir.Undefined), single, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _LANES(number), generate


def _choice(comparison: str, holds: Callable[..., Any]) -> Any:
    """Lane by lane, `then` where `left` and `right` compare so, and elsewhere `otherwise`."""

    def choose(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *arguments[:2]), *arguments[2:])

        return _LANES(_LANES, _LANES, _LANES, _LANES), generate

    return intrinsic(lambda left, right, *values: np.where(holds(left, right), *values))(choose)


if_less, if_equal = _choice("<", operator.lt), _choice("==", operator.eq)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @type_callable(symbol)
    def result(_: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(symbol, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
