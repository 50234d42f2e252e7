"""One small plugin of each main kind. The hooks below make them known to subcutis."""

from subcutis.plugin import (
    BoundaryType,
    Gate,
    InsulinModel,
    Optimizer,
    Patient,
    Solver,
    hookimpl,
)

from subcutis_example_plugin.optimizer import Grid
from subcutis_example_plugin.physiology import Clearance, Latch, Premixed, Tank
from subcutis_example_plugin.solver import SphereSeries


@hookimpl
def subcutis_boundary_types() -> list[type[BoundaryType]]:
    return [Clearance]


@hookimpl
def subcutis_insulin_models() -> list[type[InsulinModel]]:
    return [Premixed]


@hookimpl
def subcutis_gates() -> list[type[Gate]]:
    return [Latch]


@hookimpl
def subcutis_patients() -> list[type[Patient]]:
    return [Tank]


@hookimpl
def subcutis_solvers() -> list[type[Solver]]:
    return [SphereSeries]


@hookimpl
def subcutis_optimizers() -> list[type[Optimizer]]:
    return [Grid]
