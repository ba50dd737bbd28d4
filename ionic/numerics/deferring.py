"""Leaving the optimisation of an inlined function to the kernels that call it.

numba optimises every function and makes machine code of it, with all that it calls. A formula five calls deep
is thus compiled six times, though only its copy in the kernel ever runs.
"""

from typing import Any, cast

import llvmlite.binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from ionic.numerics.compiling import _OPTIONS, Function
from ionic.numerics.sources import source_of


def deferred(function: Function) -> Function:
    """Like `inlined`, and quicker to compile where calls nest deeply."""
    source_of(function.__module__)
    register = register_jitable(forceinline=True, no_cfunc_wrapper=True, pipeline_class=_Pipeline, **_OPTIONS)
    return cast(Function, register(function))


class _Pipeline(Compiler):
    """numba's pipeline, for a function that only other compiled functions call."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "inlined"), *others)


class _ForLinking(JITCodeLibrary):
    """Callers link to the code as it was written. The engine gets just the variables that numba looks up."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        code = self._final_module
        for function in code.functions:
            if not function.is_declaration and function.linkage == llvmlite.binding.Linkage.external:
                function.linkage = "linkonce_odr"
        variables = [str(own) for own in code.global_variables if "NumbaEnv" in own.name]
        self._shared_module = code
        self._final_module = llvmlite.binding.parse_assembly("\n".join(variables))
        self._final_module.triple, self._final_module.data_layout = code.triple, code.data_layout
