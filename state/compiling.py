"""The loops that run for every tap are compiled by Numba on first use, and cached on disk."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
# The fields of a named tuple, as a plain one. Python hands that to a compiled loop three times as fast.
Fields = tuple[Any, ...]

# Numba notices a change only in a function's own file, though it builds in the functions and
# constants of others. So the cache is named after every file that takes part.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
_VERSION = zlib.crc32(b"".join(source for source in _SOURCES if b"@compiled" in source))
# The loops allocate nothing, so reference counting is left out. That makes each call much cheaper.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """Indexes go unchecked. With NUMBA_DISABLE_JIT=1 in the environment it runs as plain Python."""
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # no folder can hold the cache
        return cast(Function, numba.njit(function, **_OPTIONS))
