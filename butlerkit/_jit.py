"""Compile the few loops that NumPy could only run as many passes over memory."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


is_compiled = ContextVar("is_compiled", default=True)


@contextlib.contextmanager
def compiled_if(is_worth_it: bool) -> Iterator[None]:
    """Choose whether to solve circuits with the compiled kernels.

    The caller chooses, and not a batch's size, so that a study's trials all round alike.
    """
    token = is_compiled.set(is_worth_it)
    try:
        yield
    finally:
        is_compiled.reset(token)


def kernel(function: _Function) -> _Function:
    """Compile with the arithmetic as written, so that every process gets the same bits."""
    return _compiled(function, fastmath=False)


def kernel_step(function: _Function) -> _Function:
    """Compile as `kernel` does, for a caller's inner loop. It must neither make nor return arrays.

    Numba then counts no references to the arrays, which can take longer than a short function.
    """
    return _compiled(function, fastmath=False, _nrt=False)


def fast_kernel(function: _Function) -> _Function:
    """Allow reordering, so that sums use vector instructions. NaN and infinity keep their meaning.

    It must not get floats from another kernel. Numba optimises a callee again for each caller, so
    a freshly compiled process and one that loads the cache would round differently.
    """
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: _Function, **options: Any) -> _Function:
    import numba

    compiled = numba.njit(error_model="numpy", nogil=True, **options)(function)
    # Where Numba finds no folder that it may write to, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        compiled.enable_caching()
    # The healing cache extends private classes. Where those have changed, Numba's own one stays.
    with contextlib.suppress(Exception):
        from butlerkit._jit_cache import HealingCache

        compiled._cache = HealingCache(function)
    return cast(_Function, compiled)
