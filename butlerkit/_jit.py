"""Compile the few loops that NumPy could only run as many passes over memory."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with the arithmetic as written, so that every process gets the same bits."""
    return _compiled(function, fastmath=False)


def fast_kernel(function: _Function) -> _Function:
    """Allow reordering, so that sums use vector instructions. NaN and infinity keep their meaning.

    It must not get floats from another kernel. Numba optimises a callee again for each caller, so
    a freshly compiled process and one that loads the cache would round differently.
    """
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: _Function, *, fastmath: bool | set[str]) -> _Function:
    import numba

    compiled = numba.njit(fastmath=fastmath, error_model="numpy", nogil=True)(function)
    # Where Numba finds no folder that it may write to, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        compiled.enable_caching()
    # The healing cache extends private classes. Where those have changed, Numba's own one stays.
    with contextlib.suppress(Exception):
        from butlerkit._jit_cache import HealingCache

        compiled._cache = HealingCache(function)
    return cast(_Function, compiled)
