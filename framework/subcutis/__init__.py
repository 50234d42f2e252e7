"""Diffusion among cells, and the insulin injection window that follows from it.

A research model, not dosing advice. The public modules are `subcutis`, `subcutis.plugin`,
`subcutis.laplace` and `subcutis.testing`; each lists its names in `__all__`.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

from subcutis._errors import InputError, SolveError, SubcutisWarning

if TYPE_CHECKING:
    from subcutis._jobs.compare import Comparison, compare
    from subcutis._jobs.simulate import Run, simulate
    from subcutis._jobs.snapshot import Maps, snapshot
    from subcutis._jobs.sweep.job import Sweep, sweep
    from subcutis._jobs.window import Window, find_window
    from subcutis._loading import load
    from subcutis._output.saving import load_result, save
    from subcutis._therapy.scenario import Scenario

__version__ = "0.1.0"
_IMPORTED_AT = time.time_ns()
"""A source file that changes after this may differ from the code that runs."""

__all__ = [
    "Comparison",
    "InputError",
    "Maps",
    "Run",
    "Scenario",
    "SolveError",
    "SubcutisWarning",
    "Sweep",
    "Window",
    "compare",
    "find_window",
    "load",
    "load_result",
    "save",
    "simulate",
    "snapshot",
    "sweep",
]

# Imported on first use, so that `subcutis --help` loads neither numpy nor pydantic.
_HOMES = {
    "Comparison": "_jobs.compare",
    "Maps": "_jobs.snapshot",
    "Run": "_jobs.simulate",
    "Scenario": "_therapy.scenario",
    "Sweep": "_jobs.sweep.job",
    "Window": "_jobs.window",
    "compare": "_jobs.compare",
    "find_window": "_jobs.window",
    "load": "_loading",
    "load_result": "_output.saving",
    "save": "_output.saving",
    "simulate": "_jobs.simulate",
    "snapshot": "_jobs.snapshot",
    "sweep": "_jobs.sweep.job",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'subcutis' has no attribute {name!r}")
    return getattr(import_module(f"subcutis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
