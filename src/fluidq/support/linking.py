"""A quicker way through Numba's compiler: each kernel is optimised once, with all that it calls.

Numba optimises every function together with all below it, and makes machine code of each. A routine
is never run alone, so here it stays as LLVM code until a kernel takes it in.
"""

import gc
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, config
from numba.core.datamodel import models
from numba.core.types import containers
from numba.extending import register_model

# LLVM's level 3 made the kernels no quicker.
_MOST_OPTIMISATION = 2


class _RoutineLibrary(codegen.JITCodeLibrary):
    # There is no machine code in which to note the function's Python environment.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        """Only put variables in registers, so that there is less to copy."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """The routine and all below it. LLVM takes only what is called, so callers come first."""
        module = self._final_module.clone()
        for library in reversed(self._callees({})):
            if isinstance(library, _RoutineLibrary):
                module.link_in(library._final_module, preserve=True)
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)
        _relink(module, llvm.Linkage.external, llvm.Linkage.linkonce_odr)
        return module

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Each library below this one, after those that it calls."""
        for library in self._linking_libraries:
            if library not in found and isinstance(library, _RoutineLibrary):
                library._callees(found)
            found.setdefault(library)
        return found


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Once no other code can call a routine, LLVM may drop the arguments that it does not use.
        _relink(self._final_module, llvm.Linkage.linkonce_odr, llvm.Linkage.internal)
        options = llvm.create_pipeline_tuning_options(min(config.OPT, _MOST_OPTIMISATION))
        options.loop_vectorization = bool(config.LOOP_VECTORIZE)
        # The loops are short, so longer code would gain nothing.
        options.loop_unrolling = options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


def _relink(module: Any, old: Any, new: Any) -> None:
    for function in module.functions:
        if function.linkage == old and not function.is_declaration:
            function.linkage = new


class Compiler(compiler.Compiler):
    """Numba's compiler, with these libraries."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        library = _RoutineLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and few become garbage until it ends
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class _WholeTuple(models.TupleModel):
    """A tuple as one argument. Taking tuples apart for calls made most of the solver's code."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


@register_model(containers.NamedTuple)
def _tuple_model(manager: Any, kind: Any) -> Any:
    """Other programs' tuples keep Numba's way, which their cached code expects."""
    is_ours = kind.instance_class.__module__.startswith("fluidq.")
    return _WholeTuple(manager, kind) if is_ours else models.TupleModel(manager, kind)
