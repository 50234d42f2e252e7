"""The decorator for compiled loops."""

import functools
from collections.abc import Callable
from typing import Any

from subcutis import _source


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` with a disk cache that notices a change in any helper or constant that is used.

    Write `@kernel` or `@kernel(nogil=True)`. The options are those of `njit`, except for `cache`.
    `@kernel(intrinsic=True)` stands for `numba.extending.intrinsic`, for a helper that is written in LLVM.
    """
    if function is None:
        return functools.partial(kernel, **options)
    if str(function.__module__).partition(".")[0] in _source.packages():
        from subcutis._engine.kernels.deferred import Kernel

        return Kernel(function, options)
    from subcutis._engine.kernels.compiling import dispatcher

    return dispatcher(function, options)
