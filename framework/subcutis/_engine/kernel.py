"""The decorator for compiled loops. Numba is imported when it is first applied."""

import functools
from collections.abc import Callable
from typing import Any


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` with a disk cache that notices a change in any helper or constant that is used.

    Write `@kernel` or `@kernel(nogil=True)`. The options are those of `njit`, except for `cache`.
    """
    if function is None:
        return functools.partial(kernel, **options)

    import numba

    from subcutis._engine.kernel_cache import KernelCache

    compiled: Any = numba.njit(function, **options)
    if compiled is not function:  # it is, under NUMBA_DISABLE_JIT
        compiled._cache = KernelCache(compiled)
    return compiled
