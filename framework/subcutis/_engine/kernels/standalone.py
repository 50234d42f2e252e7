"""Running a stored kernel without importing Numba's compiler.

The machine code needs only LLVM's linker and three of Numba's C extensions. Wherever anything is out of the
ordinary, `load` declines, and Numba loads the same file.
"""

import builtins
import ctypes
import functools
import os
import pickle
import platform
import sys
from collections.abc import Callable
from importlib import machinery, util
from typing import Any

from subcutis._engine.kernels import keys, stored

IS_SUPPORTED = (sys.platform, platform.machine()) == ("linux", "x86_64")
"""Elsewhere Numba supplies parts of the C runtime, and a missing one would end the process."""
_HARMLESS = {"NUMBA_NUM_THREADS", "NUMBA_CACHE_DIR", "NUMBA_THREADING_LAYER"}


def load(source: keys.Source, signature: Any) -> Callable[..., Any] | None:
    if "numba" in sys.modules or not IS_SUPPORTED or _is_configured():
        return None
    try:
        key = keys.key(source, signature, keys.DEFAULT_SETTINGS, _processor())
        return _linked(source.py_func, stored.read(source.py_func, key))
    except Exception:  # the file is missing, or this version of Numba is built otherwise
        return None


def _is_configured() -> bool:
    names = {name for name in os.environ if name.startswith("NUMBA_")}
    return bool(names - _HARMLESS) or os.path.exists(".numba_config.yaml")


@functools.cache
def _processor() -> tuple[str, str, str]:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _linked(function: Any, found: stored.Stored) -> Callable[..., Any] | None:
    from llvmlite import binding as llvm

    functions = _runtime()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, found.needs)):
        return None
    linker.add_object_file(llvm.ObjectFileRef.from_data(found.machine_code))
    linker.finalize_object()
    environments = []
    for symbol, constants in pickle.loads(found.constants).items():
        environments.append(environment := functions.Environment(function.__globals__))
        environment.consts[:] = constants
        if address := linker.get_global_value_address(symbol):
            ctypes.c_void_p.from_address(address).value = id(environment)
    if not (address := linker.get_function_address(found.wrapper)):
        return None
    # The code must outlive every array that it has allocated, so it is never unloaded.
    linker.detach()
    module = sys.modules[function.__module__]
    return functions.make_function(module, function.__name__, "", address, environments[0], environments)


@ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
def _unpickle(address: int, size: int, _: int) -> Any:
    """Kernels keep the types of their results and errors as pickles. Numba's own reader imports Numba."""
    return pickle.loads(ctypes.string_at(address, size))


@functools.cache
def _runtime() -> Any:
    """Tell LLVM the addresses that Numba would, and return its extension that makes callables."""
    from llvmlite import binding as llvm

    helpers, functions, memory = map(_extension, ("_helperlib", "_dynfunc", "core.runtime._nrt_python"))
    memory.memsys_use_cpython_allocator()
    symbols = {
        f"numba_{name}": address for name, address in (helpers.c_helpers | functions.c_helpers).items()
    }
    symbols |= {n if n.startswith("_") else f"NRT_{n}": address for n, address in memory.c_helpers.items()}
    errors = [kind for kind in vars(builtins).values() if isinstance(kind, type)]
    symbols |= {f"PyExc_{kind.__name__}": id(kind) for kind in errors if issubclass(kind, BaseException)}
    symbols |= {"_Py_NoneStruct": id(None), "numba_unpickle": ctypes.cast(_unpickle, ctypes.c_void_p).value}
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    return functions


def _extension(name: str) -> Any:
    """One of Numba's C extensions, without the package's `__init__`."""
    folder = keys.numba_folder().joinpath(*name.split(".")[:-1])
    spec: Any = machinery.PathFinder.find_spec(f"numba.{name}", [str(folder)])
    module = util.module_from_spec(spec)
    # Only an extension that is set up once in a process enters itself here. Numba will find it as it is.
    del sys.modules[spec.name]
    return module
