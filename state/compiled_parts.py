"""Spares Numba work on a function that is only ever built into others.

By itself it optimises and assembles such a function with all that it calls, and again for each caller. That
is half the time of a first run's compiling.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnfinishedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class PartCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        state = self.state
        state.library = _UnfinishedLibrary(state.targetctx.codegen(), func.__qualname__)
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        # It has no machine code, but Numba knows a function by a built-in one of its own.
        result = super().compile_extra(func)._replace(entry_point=[].copy)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result
