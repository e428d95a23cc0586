"""Numba pipelines that shorten the first run.

Numba optimises a function with all that it calls and builds their machine code, then does both again inside every
caller, at every depth. Here both are done once, for the kernel that Python calls.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Optimise the defined functions. Numba also sets up its passes for each one that is merely declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _NotUnrolled(_Library):
    def _optimize_final_module(self) -> None:
        """Optimise the module once, with no unrolling. Numba does it twice."""
        options = llvm.create_pipeline_tuning_options()
        options.speed_level, options.loop_unrolling, options.loop_vectorization = 3, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _LinkedOnly(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Callers take a copy. LLVM builds no code for the original, which it is told exists elsewhere."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    library: Any = _Library

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class CalleeCompiler(KernelCompiler):
    library = _LinkedOnly


class ShortLoopCompiler(KernelCompiler):
    library = _NotUnrolled
