"""A numba pipeline for functions that only other compiled functions call.

numba optimises every function, with all that it calls, and turns it into machine code. For small named
functions many levels deep that more than doubles the time to compile. A fragment stays plain IR until the
entry point links it, so that the work is done once. This leans on numba's code library, hence the narrow
version range.
"""

import platform
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NothingToRun:
    def set_env(self, name: str, environment: Any) -> None:
        """A fragment has no machine code whose environment could be set."""


def _inline_builtins(function: Any) -> None:
    """numba's own `min`, `max` and powers would otherwise stay calls, which spill all vector registers."""
    for block in function.blocks:
        for call in block.instructions:
            if isinstance(call, ir.CallInstr) and call.callee.name.startswith("_ZN5numba"):
                call.attributes.add("alwaysinline")


class _Fragment(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NothingToRun()

    def add_ir_module(self, module: Any) -> None:
        """Inline only where asked to, and keep LLVM from unrolling long loops for the CPU at hand."""
        for function in module.functions:
            if not function.is_declaration:
                set.add(function.attributes, '"tune-cpu"="generic"')  # llvmlite's own `add` refuses strings
                if platform.machine() == "x86_64":  # the kernels refine the estimate of 1/√x themselves
                    set.add(function.attributes, '"reciprocal-estimates"="vec-sqrtf:0"')
                if function.name.startswith("_ZN7iprdsim") and "alwaysinline" not in function.attributes:
                    function.attributes.add("noinline")
                _inline_builtins(function)
        super().add_ir_module(module)

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class FragmentCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), "fragment")
        return super().define_pipelines()


class _Whole(JITCodeLibrary):
    def finalize(self) -> None:
        """Link every library that is called, however indirectly, each after its callers."""
        ordered: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in ordered:
                for callee in library._linking_libraries if isinstance(library, _Fragment) else ():
                    visit(callee)
                ordered[library] = None

        for library in self._linking_libraries:  # type: ignore[has-type]
            visit(library)
        self._linking_libraries = list(reversed(ordered))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """One run of the standard passes. The kernels are vectorised by hand."""
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
        passes = llvm.create_pass_builder(self._codegen._tm, options)
        passes.getModulePassManager().run(self._final_module, passes)


class EntryCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), "engine")
        self.state.library.enable_object_caching()
        return super().define_pipelines()
