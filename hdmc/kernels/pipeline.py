"""Numba's compiler, told to optimise and assemble a kernel's code once.

Left alone it does both to every function, and again in each of its callers, and in theirs. That is over half of the
time of compiling. Here a caller gets its callees' code as it was before optimisation, and a function that Python never
calls is not assembled. This uses undocumented members of Numba, and where they are missing Numba's own way is taken.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen
from numba.core.compiler import Compiler

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_IS_POSSIBLE = all(hasattr(_Library, name) for name in ("_optimize_final_module", "_get_module_for_linking"))


class _Inner(_Library):
    """The code of a function that only compiled code calls."""

    def _keep_for_callers(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it makes a copy, and remembers it
        self._finalized = False

    def _optimize_final_module(self) -> None:
        self._keep_for_callers()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _Kernel(_Inner):
    """Its loops are vectorised and not unrolled. Over a small model's few states, unrolling only adds code."""

    def _optimize_final_module(self) -> None:
        self._keep_for_callers()
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = True
        options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
        builder = binding.create_pass_builder(self.codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class Pipeline(Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        is_long_sum = "reassoc" in getattr(state.flags.fastmath, "flags", ())  # that does gain by unrolling
        if _IS_POSSIBLE and hasattr(state.targetctx.codegen(), "_tm") and not is_long_sum:
            kind = _Inner if getattr(state.flags, "no_cpython_wrapper", False) else _Kernel
            state.library = kind(state.targetctx.codegen(), function.__qualname__)
            state.library.enable_object_caching()
        return super().compile_extra(function)
