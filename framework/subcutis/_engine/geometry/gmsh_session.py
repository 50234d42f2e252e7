"""Two ways to use gmsh, which has one global state and changes the process that starts it."""

import atexit
import contextlib
import ctypes
import locale
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from subcutis._errors import InputError, SolveError

T = TypeVar("T")

_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
_SIGACTION_BYTES = 512
"""More than `struct sigaction` takes on any system. It is only stored and handed back."""

# Silent, repeatable, and otherwise gmsh's defaults, whatever a caller has set for its own meshes.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.OCCScaling": 1,
    "Geometry.Tolerance": 1e-8,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumCirclePoints": 7,
    "Mesh.MinimumCurvePoints": 3,
    "Mesh.Optimize": 1,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}

_lock = threading.RLock()
_idle: dict[int, list["_Worker"]] = defaultdict(list)
"""By the process that started them, since a forked child must not share its parent's."""


def run_gmsh(function: Callable[..., T], *arguments: Any, options: Mapping[str, float] | None = None) -> T:
    """Returns `function(gmsh, *arguments)`, run in a worker process on a fresh gmsh with these `options`.

    The function is sent with what it uses of its own module. The worker imports any other module that it
    uses, so keep to NumPy where speed matters. Arguments and the result are pickled; paths must be absolute.
    An error of gmsh's, or its crash, raises `SolveError`. Calls from several threads run side by side.
    """
    call, worker = _pickled(function, arguments, {**_OPTIONS, **(options or {})}), _idle_worker()
    try:
        outcome, value = worker.ask(call)
    except BaseException:  # Ctrl-C too
        worker.stop()
        raise
    _idle[os.getpid()].append(worker)
    if outcome == "unloadable":
        raise _unloadable(value)
    if outcome == "failed":
        raise SolveError(f"gmsh failed: {value}")
    if outcome == "raised":
        raise value
    return value


def start_worker() -> None:
    """Returns at once, so that a worker loads gmsh while the caller does other work."""
    _idle[os.getpid()].append(_idle_worker())


class _Worker:
    """A plain subprocess. Those of multiprocessing import the caller's script, and no daemon may have one."""

    def __init__(self) -> None:
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py"), str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=os.path.abspath(os.sep),
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is the caller's to handle, and must spare an idle worker
        )

    def ask(self, call: bytes) -> tuple[str, Any]:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()
            answer = pickle.load(self.process.stdout)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            code = self.process.wait()
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise SolveError(f"gmsh crashed or ran out of memory ({cause})") from None
        return pickle.loads(answer)

    def stop(self) -> None:
        with contextlib.suppress(OSError), self.process:
            self.process.kill()


def _idle_worker() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle[os.getpid()].pop()).process.poll() is not None:
            worker.stop()
        return worker
    return _Worker()


@atexit.register
def _stop_workers() -> None:
    for worker in _idle.pop(os.getpid(), []):
        worker.stop()


def _pickled(function: Callable[..., Any], *rest: Any) -> bytes:
    """By value, since importing the function's package would take the worker longer than most meshes."""
    import cloudpickle

    module = sys.modules.get(function.__module__)
    with _lock, contextlib.ExitStack() as undo:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps((function, *rest))


@contextlib.contextmanager
def gmsh_session(options: Mapping[str, float] | None = None) -> Iterator[Any]:
    """Yields this process's `gmsh` module with a new, empty model current. `run_gmsh` is the safer way.

    Give numeric options here, not through `gmsh.option`: if the caller has gmsh running, these are put
    back afterwards, as are its current model and size callback. Otherwise gmsh is finalised.
    """
    try:
        with contextlib.redirect_stdout(sys.stderr):
            import gmsh
    except OSError as error:
        raise _unloadable(error) from None
    with _lock, contextlib.ExitStack() as undo:
        if gmsh.isInitialized():
            for name in {**_OPTIONS, **(options or {})}:
                undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            # Each model has its own callback, but the module keeps only the last one alive.
            undo.callback(setattr, gmsh, "api_callback_", getattr(gmsh, "api_callback_", None))
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
            gmsh.model.add(f"subcutis-{len(gmsh.model.list())}")
            undo.callback(gmsh.model.remove)
        else:
            _restore_process(undo)
            gmsh.initialize([], readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in {**_OPTIONS, **(options or {})}.items():
            gmsh.option.setNumber(name, value)
        yield gmsh


def _restore_process(undo: contextlib.ExitStack) -> None:
    """gmsh changes all these behind Python's back, so `os.environ` and `signal` still show the old values."""
    undo.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
    for name in ("PATH", "PYTHONPATH"):
        if name in os.environ:
            undo.callback(os.putenv, name, os.environ[name])
        else:
            undo.callback(os.unsetenv, name)
    if sys.platform != "win32":
        import resource

        undo.callback(resource.setrlimit, resource.RLIMIT_STACK, resource.getrlimit(resource.RLIMIT_STACK))
        sigaction = ctypes.CDLL(None).sigaction  # unlike `signal.signal`, it works in any thread
        for number in signal.valid_signals():
            if sigaction(number, None, action := ctypes.create_string_buffer(_SIGACTION_BYTES)) == 0:
                undo.callback(sigaction, number, action, None)


def _unloadable(cause: object) -> InputError:
    return InputError(
        f"gmsh cannot load a system library ({cause}). On Debian or Ubuntu, run: "
        f"sudo apt-get install {_PACKAGES}"
    )
