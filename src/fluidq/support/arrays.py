"""Names for the array types that annotations use, and arrays of records for kernels."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Unsigned, so that a kernel does not test each subscript for counting from the end.
Indices = NDArray[np.uint32]
# Kernels read a record's fields as attributes, which no static type describes.
Record = Any
Records = Any


def record(**fields: Any) -> np.dtype:
    """The type of a record with these fields, aligned as in C."""
    layout = np.dtype(list(fields.items()), align=True)
    interpreted = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    return interpreted_layout(layout) if interpreted else layout


def interpreted_layout(layout: np.dtype) -> np.dtype:
    """The same records, for a kernel that runs as plain Python."""
    return np.dtype((_InterpretedRecord, layout))


class _InterpretedRecord(np.void):  # type: ignore[misc]
    """A record as kernels see one: fields are attributes, and narrow integers widen when read."""

    def __getattribute__(self, name: str) -> Any:
        if name not in (super().__getattribute__("dtype").fields or ()):
            return super().__getattribute__(name)
        value = self[name]
        return int(value) if isinstance(value, np.integer) and value.itemsize < 8 else value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = np.asarray(value).astype(self[name].dtype)  # wraps, as a kernel does


def enlarged(array: NDArray, rows: int) -> NDArray:
    """A copy with room for more rows, which are left unset."""
    if rows == len(array):
        return array
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
