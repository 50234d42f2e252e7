"""Boundary types, gates, insulin models and meals, as plain data for any solver.

docs/physiology.md has the equations, and the source of each default.

    _boundaries           membranes
    _blood                the level in the vessels
    _gates, _sliding      when insulin opens the cells
    _insulin, _meals      how doses and meals enter the fluid
    _patient              the whole body, whose equations _compartments integrates
    _rate_table           a meal from a CSV file
    _series, _sheet       any CSV file: its columns and units, and its rows and numbers
"""

from subcutis.plugin import Blood, BoundaryType, Gate, InsulinModel, Meal, Patient, hookimpl
from subcutis_physiology import _blood, _boundaries, _gates, _insulin, _meals, _patient, _sliding

__all__: list[str] = []


@hookimpl
def subcutis_boundary_types() -> list[type[BoundaryType]]:
    return [
        _boundaries.Reflecting,
        _boundaries.Absorbing,
        _boundaries.Robin,
        _boundaries.VesselWall,
        _boundaries.Gated,
        _boundaries.Reversible,
        _boundaries.MichaelisMenten,
        _boundaries.Receptor,
    ]


@hookimpl
def subcutis_bloods() -> list[type[Blood]]:
    return [_blood.Points, _blood.Table]


@hookimpl
def subcutis_gates() -> list[type[Gate]]:
    return [_gates.Average, _gates.PerCell, _sliding.Sliding, _gates.Graded]


@hookimpl
def subcutis_insulin_models() -> list[type[InsulinModel]]:
    return [_insulin.Impulse, _insulin.Infusion, _insulin.Hovorka, _insulin.Dissociation]


@hookimpl
def subcutis_meals() -> list[type[Meal]]:
    return [_meals.Impulse, _meals.Rect, _meals.Hovorka, _meals.Table]


@hookimpl
def subcutis_patients() -> list[type[Patient]]:
    return [_patient.Hovorka]
