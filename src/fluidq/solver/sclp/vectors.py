"""Two loops that the solver spends much time in, written for the processor's vector units."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir

from fluidq.support.arrays import Floats, Indices
from fluidq.support.compiled import inlined, routine
from fluidq.support.intrinsics import intrinsic, trailing_zeros

LANES = 8  # one cache line
# Keeps a subscript unsigned, so that Numba does not test it for counting from the end.
ONE = np.uint64(1)


def aligned_floats(size: int) -> Floats:
    """An empty array that starts on a cache line, so that no group of LANES straddles two."""
    room = np.empty(size + LANES)
    return room[-room.ctypes.data // room.itemsize % LANES :][:size]


def _subtract_lanes(array: Floats, target: int, source: int, weight: float) -> None:
    array[target : target + LANES] -= weight * array[source : source + LANES]


@intrinsic(_subtract_lanes)
def subtract_lanes(_: Any, array: Any, target: Any, source: Any, weight: Any) -> Any:
    """Take a multiple of LANES numbers from as many others. Numba's own loop is slow to start."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        data = context.make_array(array)(context, builder, values[0]).data
        to, of = (builder.bitcast(builder.gep(data, [i]), vector.as_pointer()) for i in values[1:3])
        first = builder.insert_element(vector(None), values[3], ir.IntType(32)(0))
        weights = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        change = builder.fmul(weights, builder.load(of, align=8))
        builder.store(builder.fsub(builder.load(to, align=8), change), to, align=8)

    return numba.void(array, numba.intp, numba.intp, numba.float64), build


@inlined
@routine
def nonzeros(line: Floats, found: Indices) -> int:
    """List a sparse line's entries, and count them. A mask of 64 needs no branch for each."""
    count = 0
    for first in range(0, len(line), 64):
        mask: Any = np.int64(0)
        for bit in range(min(64, len(line) - first)):
            mask |= np.int64(line[np.uint64(first + bit)] != 0) << bit
        while mask:
            found[np.uint64(count)] = first + trailing_zeros(mask)
            count, mask = count + 1, mask & ~(1 << trailing_zeros(mask))
    return count
