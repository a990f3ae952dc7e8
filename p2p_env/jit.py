"""How the kernels are compiled.

Kernels allocate nothing, so they run without reference counting and without the GIL. They use no fast-math:
results are the same to the last bit whether the code was just compiled or came from the cache.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numba.misc.appdirs import user_cache_dir

from .arrays import Array

Record = Any
"""One element of a structured array. Kernels read and write its fields as attributes."""

ZERO: Any = np.int64(0)
"""Pass this to a kernel in place of ``0``, for which Numba would compile that kernel once more."""

_COMPILED = ("grid", "market", "simulation")  # the folders with kernels
_F = TypeVar("_F", bound=Callable[..., Any])
_numba: Any = numba  # Its type stubs know neither these options nor its settings.
_njit = partial(_numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def inner(function: _F) -> _F:
    """Compile a function that only other kernels call."""
    return cast(_F, _njit(no_cpython_wrapper=True)(function))


def inlined(function: _F) -> _F:
    """Compile a small function of an inner loop into its callers."""
    return cast(_F, _njit(no_cpython_wrapper=True, forceinline=True)(function))


def kernel(function: _F) -> _F:
    """Compile a function that Python calls, and cache it on disk."""
    compiled, config = _njit()(function), _numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, _cache_dir()
    with contextlib.suppress(RuntimeError):  # Nowhere to write: compile in every process.
        compiled.enable_caching()
    config.CACHE_DIR = usual
    return cast(_F, compiled)


def bind(compiled: Any, *example: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of exactly the example's types, which it no longer checks."""
    return compiled.compile(tuple(numba.typeof(argument) for argument in example))


def _atomic_increment(_typing_context: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


claim_next = cast(Callable[[Array], int], intrinsic(_atomic_increment))
"""In a kernel, return ``counter[0]`` and add one to it, safely between threads."""


@cache
def _cache_dir() -> str:
    """A folder named after the kernels' source, since Numba misses edits to a callee in another file."""
    package = Path(__file__).parent
    checksum = hashlib.sha256()
    sources = [path for folder in _COMPILED for path in (package / folder).rglob("*.py")]
    for path in sorted([*sources, package / "arrays.py", Path(__file__)]):
        checksum.update(path.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("p2p-env", False)
    return os.path.join(root, checksum.hexdigest()[:16])
