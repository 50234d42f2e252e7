"""The built-in kernels, which put off all work until their first call."""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any

from subcutis._engine.kernels import keys, standalone, stored

_lock = threading.RLock()


class Kernel(keys.Source):
    """Stands for Numba's dispatcher, which is made only if there is something to compile.

    It cannot be one of Numba's first-class function values, so other people's kernels are real dispatchers.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.targetoptions = function, options
        self._loaded: dict[Any, Callable[..., Any] | None] = {}
        self._dispatchers: dict[str, Any] = {}
        if "numba" in sys.modules:
            _compiling()  # it also finds a folder for the caches of libraries that are imported next

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if not named and "entry" not in self._dispatchers:
            signature = keys.signature_of(arguments)
            if signature not in self._loaded:
                with _lock:
                    if signature not in self._loaded:
                        self._loaded[signature] = standalone.load(self, signature)
            if loaded := self._loaded[signature]:
                return loaded(*arguments)
            if "numba" not in sys.modules and stored.is_new(self.py_func):
                from subcutis._engine.kernels import ahead

                ahead.start()  # both import Numba side by side
        return self._dispatcher("entry")(*arguments, **named)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or self.targetoptions.get("intrinsic"):
            raise AttributeError(name)
        return getattr(self._dispatcher("entry"), name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes it for inside another kernel. One that calls itself must find itself."""
        entry = self._dispatchers.get("entry")
        is_in_use = entry is not None and (entry.is_compiling or entry.overloads)
        return self._dispatcher("entry" if is_in_use else "helper")._numba_type_

    def _dispatcher(self, role: str) -> Any:
        if role not in self._dispatchers:
            self._dispatchers.setdefault(role, getattr(_compiling(), role)(self))
        return self._dispatchers[role]


def _compiling() -> Any:
    with _lock:  # `standalone` must not meet a half-imported Numba
        from subcutis._engine.kernels import compiling
    return compiling
