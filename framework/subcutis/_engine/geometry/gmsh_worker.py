"""The program of a gmsh worker: it answers pickled calls on its standard input until its parent ends.

It runs as a script and imports nothing of subcutis, so that it starts in a tenth of a second.
"""

import contextlib
import os
import pickle
import sys
import threading
import time
import traceback
from typing import Any

_WATCH_SECONDS = 0.2


def _end_with(parent: int) -> None:
    """gmsh releases the interpreter's lock, so this runs even while it meshes."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)


def _answer(call: bytes) -> tuple[str, Any]:
    try:
        import gmsh
    except OSError as error:
        return "unloadable", str(error)
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        function, arguments, options = pickle.loads(call)
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        return "returned", function(gmsh, *arguments)
    except Exception as error:
        if type(error) is Exception:  # gmsh raises nothing more specific
            return "failed", str(error)
        error.add_note(f"In the gmsh worker:\n{traceback.format_exc()}")
        return "raised", error
    finally:
        gmsh.finalize()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # gmsh's libraries print there
    with contextlib.suppress(OSError):  # reported with the first answer
        import gmsh  # noqa: F401
    calls = os.fdopen(0, "rb")
    while calls.peek(1):
        try:
            answer = pickle.dumps(_answer(pickle.load(calls)))
        except Exception:
            answer = pickle.dumps(("failed", traceback.format_exc(limit=0).strip()))
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    # On Windows the parent is the environment's launcher, and the closed pipe ends the worker.
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    _serve()
