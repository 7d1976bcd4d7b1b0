"""How kernels are compiled and cached.

Numba's own cache checks a kernel against its own file only, so it keeps stale code after a change
in another, and it fails on a damaged file. This one names each file by a digest of all that the
machine code depends on, and checks its contents. What it cannot read or write, it compiles.

With NUMBA_DISABLE_JIT=1 everything runs as plain Python, slowly, for a debugger.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils

from fluidq.support import interpreter, linking
from fluidq.support.digests import code_digest, source_digest
from fluidq.support.drafts import draft_beside
from fluidq.support.intrinsics import INTERPRETED

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the GIL, threads share a batch. Division follows IEEE, and costs no check.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": linking.Compiler,
}
_SETTINGS = "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE"


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and is cached on disk."""
    if INTERPRETED:
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _KernelCache(dispatcher)
    dispatcher._compile_for_args = partial(_code_for, dispatcher)
    return cast(Function, dispatcher)


def _code_for(kernel: Any, *arguments: Any, **named: Any) -> Callable[..., Any]:
    """What to run for arguments of new types. Numba asks this only then."""
    uncompiled = interpreter.uncompiled.get()
    if uncompiled is not None and (kernel in uncompiled or not kernel._cache.holds(arguments)):
        uncompiled.add(kernel)
        return partial(interpreter.interpret, kernel)
    return type(kernel)._compile_for_args(kernel, *arguments, **named)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It works in place, and cannot allocate.

    It counts no references and has no Python entry, which makes it quick to call and to compile.
    """
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(routine: Function) -> Function:
    """Merge a routine into its callers. A call copies seven words for each array that it passes."""
    if not INTERPRETED:
        routine.targetoptions["forceinline"] = True  # type: ignore[attr-defined]
    return routine


def in_any_order(routine: Function) -> Function:
    """Let a routine add up its sums in any order, which suits the processor's vector units."""
    if not INTERPRETED:
        routine.targetoptions["fastmath"] = {"reassoc", "contract"}  # type: ignore[attr-defined]
    return routine


def in_place(kernel: Function) -> Function:
    """Make a kernel like a routine: it cannot allocate, and counts no references."""
    if not INTERPRETED:
        kernel.targetoptions["_nrt"] = False  # type: ignore[attr-defined]
    return kernel


def cache_home() -> Path | None:
    """The folder of fluidq's caches, which need not exist yet. A user with no home has none."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "fluidq"
    usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return Path(usual or "~/.cache").expanduser() / "fluidq"
    except RuntimeError:
        return None


class _KernelCache(caching.NullCache):
    """A file for each signature of one kernel: a checksum, and then Numba's pickle."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def holds(self, arguments: tuple[Any, ...]) -> bool:
        kernel = self._dispatcher
        path = self._path(tuple(map(kernel.typeof_pyval, arguments)), kernel.targetctx.codegen())
        return path is not None and os.access(path, os.R_OK)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (path := self._path(signature, context.codegen())) is None:
            return None
        with suppress(Exception):  # a file can fail in many ways, and compiling mends them all
            checksum, _, payload = path.read_bytes().partition(b"\n")
            if checksum == _checksum(path, payload):
                context.refresh()
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:  # addresses hold in one process
            return
        payload = serialize.dumps(result._reduce())
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft_beside(path) as draft:
                draft.write_bytes(_checksum(path, payload) + b"\n" + payload)
                draft.replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if (home := cache_home()) is None:
            return None
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        settings.append(source_digest(linking.__name__))
        types = sigutils.normalize_signature(signature)
        digest = code_digest(self._dispatcher, types, codegen.magic_tuple(), versions, settings)
        return home / "kernels" / f"{self._dispatcher.__name__}-{digest[:32]}.bin"


def _checksum(path: Path, payload: bytes) -> bytes:
    """Damaged machine code would crash the process, and so would that of another kernel."""
    return hashlib.sha256(path.name.encode() + payload).hexdigest().encode()
