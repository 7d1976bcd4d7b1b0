"""Copying kernels and their data out as plain Python.

A kernel is valid Python once its decorator is gone. An exported module therefore runs the very
code that the policy runs, with the same arithmetic in the same order.
"""

import ast
import inspect
import sys
import textwrap
from types import ModuleType
from typing import Any

import numpy as np

_LINE_WIDTH = 100
_INDENT = "    "


class Source:
    """Definitions for one module, which imports `collections.namedtuple`, and NumPy as np.

    Without NumPy it imports `math`, and its arrays are lists.
    """

    def __init__(self, with_numpy: bool = True) -> None:
        self._with_numpy = with_numpy
        self.definitions: list[str] = []
        self._names: dict[tuple[str, str], str] = {}

    def function(self, function: Any) -> str:
        """Copy a function and all that it uses, and return its name in the copy."""
        plain = getattr(function, "py_func", function)
        name, is_new = self._name(plain.__module__, plain.__name__)
        if is_new:
            (definition,) = ast.parse(inspect.getsource(plain)).body
            assert isinstance(definition, ast.FunctionDef)
            definition.name, definition.decorator_list, definition.returns = name, [], None
            for argument in definition.args.args:
                argument.annotation = None
            local_names = {*plain.__code__.co_varnames, *plain.__code__.co_cellvars}
            for node in ast.walk(definition):
                if isinstance(node, ast.Name) and node.id in plain.__globals__.keys() - local_names:
                    node.id = self._global(sys.modules[plain.__module__], node.id)
            self.definitions.append(ast.unparse(definition))
        return name

    def literal(self, value: Any, indent: str = "") -> str:
        """An expression that rebuilds text, numbers, arrays and tuples of them, to the last bit."""
        inner = indent + _INDENT
        if isinstance(value, np.ndarray) and self._with_numpy:
            return _array(value, indent)
        if isinstance(value, np.ndarray | list):
            rows = value.tolist() if isinstance(value, np.ndarray) else value
            listed = "[" + "".join(f"\n{inner}{_plain(row)}," for row in rows) + f"\n{indent}]"
            names = value.dtype.names if isinstance(value, np.ndarray) else None
            return f'[*map(namedtuple("Row", {names})._make, {listed})]' if names else listed
        if not isinstance(value, tuple):
            return _plain(value.item() if isinstance(value, np.generic) else value)
        fields = getattr(value, "_fields", None)
        opening = f"{self._tuple_type(type(value))}(" if fields else "("
        keys = [f"{field}=" for field in fields] if fields else [""] * len(value)
        items = (key + self.literal(item, inner) for key, item in zip(keys, value, strict=True))
        return opening + "".join(f"\n{inner}{item}," for item in items) + f"\n{indent})"

    def _global(self, module: ModuleType, name: str) -> str:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            return "np" if value is np else value.__name__
        if isinstance(value, type):
            return self._tuple_type(value)
        if callable(value):
            return self.function(value)
        name, is_new = self._name(module.__name__, name)
        if is_new:
            self.definitions.append(f"{name} = {self.literal(value)}")
        return name

    def _tuple_type(self, kind: Any) -> str:
        name, is_new = self._name(kind.__module__, kind.__name__)
        if is_new:
            self.definitions.append(f'{name} = namedtuple("{name}", "{" ".join(kind._fields)}")')
        return name

    def _name(self, module: str, name: str) -> tuple[str, bool]:
        """A private name that no other definition has, and whether this is its first use."""
        is_new = (module, name) not in self._names
        if is_new:
            chosen = "_" + name.lstrip("_")
            while chosen in self._names.values():
                chosen += "_"
            self._names[module, name] = chosen
        return self._names[module, name], is_new


def _array(array: np.ndarray, indent: str) -> str:
    inner = indent + _INDENT
    items = ", ".join(map(_plain, array.ravel().tolist()))
    if len(items) > _LINE_WIDTH / 2:
        lines = textwrap.wrap(items, _LINE_WIDTH - len(inner), break_on_hyphens=False)
        items = "".join(f"\n{inner}{line}" for line in lines) + f"\n{indent}"
    shape = "" if array.ndim == 1 else f".reshape({array.shape})"
    if array.dtype.names is None:
        return f"np.array([{items}], {array.dtype.name!r}){shape}"
    fields = [(field, array.dtype[field].name) for field in array.dtype.names]
    return f"np.array([{items}], {fields}){shape}.view(np.recarray)"


def _plain(value: Any) -> str:
    if isinstance(value, tuple):
        items = ",".join(map(_plain, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    if isinstance(value, float) and not np.isfinite(value):
        return repr(value).replace("inf", "np.inf").replace("nan", "np.nan")
    if not isinstance(value, bool | int | float | str):
        raise TypeError(f"{type(value).__name__} has no literal")
    return repr(value)
