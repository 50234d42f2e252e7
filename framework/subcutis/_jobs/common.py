"""What the functions of all jobs share."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from subcutis._interrupts import careful_interrupts
from subcutis._output.result import Result
from subcutis._progress import progress

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound=Result)

Folder = str | os.PathLike[str]

_ARGUMENTS = {
    "scenario": "`scenario` is the name of an example, the path of a file, a dict, or what `load` returns.",
    "problem": "`problem` is the name of an example, the path of a file, a dict, or what `load` returns.",
    "set": '`set` changes dotted keys first, as in `{"tolerance": 0.001}`.',
    "solver": "`solver` names the solver. By default it is adomian, or with walls the one that suits them.",
    "optimizer": "`optimizer` names the method that searches for the safe injection times.",
    "inject": '`inject` is the time of the injection, such as "6 min", a pint quantity or a number of '
    'seconds, or else "never". The default is `insulin.time`.',
    "out": "`out` is a folder for the data, the figures and the report, which `save` writes. With "
    "`overwrite` they may replace an earlier result.",
    "cache": "With `cache=False`, stored solves are neither read nor written.",
}


def job(label: str) -> Callable[[F], F]:
    """Shows the function's progress, makes it safe to interrupt, and describes the shared arguments."""

    def decorate(function: F) -> F:
        shared = [f"- {text}" for name, text in _ARGUMENTS.items() if name in function.__annotations__]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *shared])
        return cast(F, careful_interrupts()(progress(label, 1)(function)))

    return decorate


def saving(kind: type[R], out: Folder | None, overwrite: bool) -> Callable[[R], R]:
    """Refuses the folder before anything is solved. What it returns saves a result there and hands it on."""
    if out is None:
        return lambda result: result
    from subcutis._output.saving import check_folder, save

    check_folder(Path(out).expanduser(), kind, overwrite)

    def saved(result: R) -> R:
        save(result, out, overwrite=overwrite)
        return result

    return saved
