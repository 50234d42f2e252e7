"""Diffusion of any molecule among cells, and the insulin injection window that follows from it.

A research model, not dosing advice. The public modules are `subcutis`, `subcutis.plugin`,
`subcutis.laplace` and `subcutis.testing`; each lists its names in `__all__`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._interrupts import careful_interrupts
from subcutis._version import VERSION

if TYPE_CHECKING:
    from subcutis._engine.problem import Problem
    from subcutis._jobs.catalogue import example, plugins
    from subcutis._jobs.compare.job import compare
    from subcutis._jobs.compare.result import Comparison
    from subcutis._jobs.mesh import Inspection, inspect, mesh
    from subcutis._jobs.region.job import region
    from subcutis._jobs.region.result import Region
    from subcutis._jobs.reproduce.job import reproduce
    from subcutis._jobs.reproduce.result import Reproduction
    from subcutis._jobs.saved import load_result
    from subcutis._jobs.sensitivity.job import sensitivity
    from subcutis._jobs.sensitivity.result import Sensitivity
    from subcutis._jobs.simulate.job import simulate
    from subcutis._jobs.simulate.result import Run
    from subcutis._jobs.snapshot.job import snapshot
    from subcutis._jobs.snapshot.result import Maps
    from subcutis._jobs.solve.job import solve
    from subcutis._jobs.solve.result import Solution
    from subcutis._jobs.sweep.job import sweep
    from subcutis._jobs.sweep.result import Sweep
    from subcutis._jobs.window.job import find_window
    from subcutis._jobs.window.result import Window
    from subcutis._loading import load
    from subcutis._output.saving import save
    from subcutis._therapy.scenario import Scenario

__version__ = VERSION

__all__ = [
    "Comparison",
    "InputError",
    "Inspection",
    "Maps",
    "Problem",
    "Region",
    "Reproduction",
    "Run",
    "Scenario",
    "Sensitivity",
    "Solution",
    "SolveError",
    "SubcutisWarning",
    "Sweep",
    "Window",
    "compare",
    "example",
    "find_window",
    "inspect",
    "load",
    "load_result",
    "mesh",
    "plugins",
    "region",
    "reproduce",
    "save",
    "sensitivity",
    "simulate",
    "snapshot",
    "solve",
    "sweep",
]

# Imported on first use, so that `subcutis --help` loads neither numpy nor pydantic.
_HOMES = {
    "Comparison": "_jobs.compare.result",
    "Inspection": "_jobs.mesh",
    "Maps": "_jobs.snapshot.result",
    "Problem": "_engine.problem",
    "Region": "_jobs.region.result",
    "Reproduction": "_jobs.reproduce.result",
    "Run": "_jobs.simulate.result",
    "Scenario": "_therapy.scenario",
    "Sensitivity": "_jobs.sensitivity.result",
    "Solution": "_jobs.solve.result",
    "Sweep": "_jobs.sweep.result",
    "Window": "_jobs.window.result",
    "compare": "_jobs.compare.job",
    "example": "_jobs.catalogue",
    "find_window": "_jobs.window.job",
    "inspect": "_jobs.mesh",
    "load": "_loading",
    "load_result": "_jobs.saved",
    "mesh": "_jobs.mesh",
    "plugins": "_jobs.catalogue",
    "region": "_jobs.region.job",
    "reproduce": "_jobs.reproduce.job",
    "save": "_output.saving",
    "sensitivity": "_jobs.sensitivity.job",
    "simulate": "_jobs.simulate.job",
    "snapshot": "_jobs.snapshot.job",
    "solve": "_jobs.solve.job",
    "sweep": "_jobs.sweep.job",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        hint = ". The command's function is find_window" * (name == "window")
        raise AttributeError(f"module 'subcutis' has no attribute {name!r}{hint}")
    with careful_interrupts():
        return getattr(import_module(f"subcutis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
