"""Kernels as plain Python, for work so small that it ends before they could be compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from fluidq.support.arrays import interpreted_layout
from fluidq.support.intrinsics import IN_PYTHON

# Inside `interpreting`, the kernels that were found to have no machine code
uncompiled: ContextVar[set[Dispatcher] | None] = ContextVar("uncompiled", default=None)


@contextmanager
def interpreting() -> Iterator[set[Dispatcher]]:
    """In this block and thread, a kernel that would have to be compiled runs as Python instead."""
    kernels: set[Dispatcher] = set()
    token = uncompiled.set(kernels)
    try:
        with np.errstate(all="ignore"):
            yield kernels
    finally:
        uncompiled.reset(token)


def interpret(kernel: Dispatcher, *arguments: Any) -> Any:
    return _plain_function(kernel)(*map(_plain, arguments))


@cache
def _plain_function(dispatcher: Dispatcher) -> Callable[..., Any]:
    """A copy of the function that calls such copies of its routines."""
    function = dispatcher.py_func
    code, names = function.__code__, dict(function.__globals__)
    for name in names.keys() & code.co_names:
        names[name] = _plain(names[name])
    return FunctionType(code, names, None, function.__defaults__, function.__closure__)


def _plain(value: Any) -> Any:
    if isinstance(value, Dispatcher):
        return _plain_function(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(interpreted_layout(value.dtype))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_plain, value))
    return IN_PYTHON.get(value, value) if callable(value) else value
