"""Digests of code, under which results are cached so that no edit can leave them stale.

Compiled code sees only what it names, and Numba freezes those values. So `code_digest` follows the
names: a kernel's bytecode, the constants that it reads, and the routines that it calls. Python code
can reach anything that it imports, so `source_digest` follows the imports.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher

# Parsing every file would take longer than a short command. A false match only adds a file.
_IMPORT = re.compile(rb"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.+)", re.MULTILINE)
_PLAIN = bool, int, float, complex, str, bytes, range, slice, type(None), type(...)
# A library's version stands for its code.
_LIBRARIES = {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}


def code_digest(*values: Any) -> str:
    """A digest of compiled functions and Numba types, and of all that they refer to."""
    return hashlib.sha256(repr(_described(values, (), set())).encode()).hexdigest()


@cache
def source_digest(module: str) -> str:
    """A digest of a loaded module's file, and of those in its package that it imports, in turn."""
    package = module.partition(".")[0]
    location = getattr(sys.modules.get(package), "__file__", None)
    if location is None:  # typed in, as in a notebook
        return module
    home = Path(location)
    root = home.parent.parent if home.stem == "__init__" else home.parent
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name in sources:
            continue
        stem = root.joinpath(*name.split("."))
        for path in stem / "__init__.py", stem.with_suffix(".py"):
            if path.is_file():
                sources[name] = path.read_bytes()
                pending += [m for m in _imports(sources[name]) if m.partition(".")[0] == package]
    files = (name.encode() + hashlib.sha256(sources[name]).digest() for name in sorted(sources))
    return hashlib.sha256(b"".join(files)).hexdigest()


def _imports(source: bytes) -> Iterator[str]:
    """The names that may be modules. The linter forbids relative imports."""
    for origin, names in _IMPORT.findall(re.sub(rb"#.*", b"", source)):
        yield origin.decode()
        for name in re.findall(rb"\w[\w.]*", names):
            yield (origin + b"." + name if origin else name).decode()


def _described(value: Any, names: tuple[str, ...], seen: set[Any]) -> Any:
    """Plain data that differs where the compiled code would. The code uses these `names`."""

    def each(items: Any) -> list[Any]:
        return [_described(item, names, seen) for item in items]

    if type(value) in _PLAIN:
        return value
    if isinstance(value, Enum):
        return each([type(value), value.value])
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, np.dtype):
        return value
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), each(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(value)))
    if isinstance(value, dict):
        return each(value.items())
    if isinstance(value, types.Type):
        return value.name, each([type(value), value.key])
    if isinstance(value, Dispatcher):
        options = each([value.targetoptions, value.locals])
        return options, _described_function(value.py_func, seen)
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
        return value.co_code, value.co_names, arguments, each(value.co_consts)
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES or (value, names) in seen:
            return value.__name__
        seen.add((value, names))
        return each((name, vars(value)[name]) for name in names if name in vars(value))
    module = getattr(value, "__module__", None) or type(value).__module__
    label = module, getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    if isinstance(value, type) and hasattr(value, "_fields"):
        return label, each([value._fields, getattr(value, "_field_defaults", None)])
    # An intrinsic's code, for one, comes from running Python.
    return label, None if module.partition(".")[0] in _LIBRARIES else source_digest(module)


def _described_function(function: FunctionType, seen: set[Any]) -> Any:
    label = function.__module__, function.__qualname__
    if function in seen:
        return label
    seen.add(function)
    names = tuple(dict.fromkeys(_names(function.__code__)))
    read = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = function.__code__, function.__defaults__, function.__kwdefaults__, read, enclosed
    return label, _described(parts, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
