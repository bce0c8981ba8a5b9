"""The loops that run for every event are compiled by Numba on first use, and cached on disk."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from state.compiled_parts import PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORTS = re.compile(rb"^from (state[\w.]*) import (\w*)", re.MULTILINE)
# The loops allocate nothing, so reference counting is left out. That makes each call much cheaper.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PART_OPTIONS: dict[str, Any] = _OPTIONS | {"pipeline_class": PartCompiler}


def compiled(function: Function) -> Function:
    """Indexes go unchecked. It cannot return an array that it was not given, or have `:=` in a condition."""
    function.__qualname__ += f"_{_version(function.__module__):08x}"
    try:
        return cast(Function, _widening(numba.njit(function, cache=True, **_OPTIONS)))
    except RuntimeError:  # no folder can hold the cache
        return cast(Function, _widening(numba.njit(function, **_OPTIONS)))


def compiled_part(function: Function) -> Function:
    """For a function that only compiled ones call, which compiles much sooner. From Python it runs slowly."""
    if (part := _widening(numba.njit(function, **_PART_OPTIONS))) is not function:
        vars(function).update(compiled=part, _numba_type_=numba.typeof(part))
    return function


def _widening(dispatcher: Any) -> Any:
    """Other loops hand it any whole number as 64 bits. Else it would be compiled again for each kind."""
    if template_for := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda given, named: template_for([*map(_widened, given)], named)
    return dispatcher


def _widened(kind: Any) -> Any:
    # An unsigned 64-bit number would change its meaning.
    is_whole = isinstance(kind, numba.types.Integer) and kind != numba.types.uint64
    return numba.types.int64 if is_whole else numba.types.unliteral(kind)


@cache
def _version(module: str) -> int:
    """Numba notices a change only in a function's own file, though it builds in those that it imports."""
    modules = [module, "state.compiled_types"]
    for name in modules:
        for package, first in _IMPORTS.findall(_source(name)):
            for found in package.decode(), f"{package.decode()}.{first.decode()}":
                if found not in modules and b"compiling import" in _source(found):
                    modules.append(found)
    return zlib.crc32(b"".join(map(_source, modules)))


@cache
def _source(module: str) -> bytes:
    path = _ROOT / f"{module.replace('.', '/')}.py"
    return path.read_bytes() if path.is_file() else b""
