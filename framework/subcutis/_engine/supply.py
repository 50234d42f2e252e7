"""The keys `blood` and `basal` of a molecule's table, and the steady state that they lead to."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from subcutis._engine.forms import Condition, Exchange, Form, Nonlinear, form_of
from subcutis._engine.plugin_kinds import Blood
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.walls import Walls
from subcutis._errors import InputError
from subcutis._parameters import Concentration, Parameters
from subcutis._registry import by_type


class Supplied(Parameters):
    """A molecule that may be there from the start, so that its concentrations are absolute."""

    blood: Annotated[Blood, *by_type(Blood)] | None = None
    basal: Concentration | None = None

    @model_validator(mode="after")
    def _is_a_level(self) -> Self:
        if self.blood is not None and ((values := self.blood.course().values).ndim != 1 or values.min() < 0):
            raise InputError(f"blood of type {self.blood.name!r} must give one level, never below zero")
        return self

    def blood_course(self) -> TimeCourse | None:
        """In molecules per µm³. Without `blood`, it stays at the basal level."""
        if self.blood is not None:
            return self.blood.course()
        return None if self.basal is None else TimeCourse.constant(self.basal)


def exchanges(condition: Condition) -> bool:
    """Whether either of its states is in contact with the blood."""
    return any(isinstance(form_of(condition, is_open), Exchange) for is_open in (False, True))


def resting_level(
    key: str,
    basal: float | None,
    blood: float,
    degradation: float,
    walls: Walls,
    conditions: Sequence[Condition],
) -> float:
    """`Transport.basal`, from the key `basal` and the blood's first value. `key` is the molecule's table."""
    level = blood if basal is None else basal
    forms = [form_of(condition, False) for condition in conditions]
    has_vessel = any(isinstance(form, Exchange) and form.rate > 0 for form in forms)
    if degradation > 0:
        if basal and not (has_vessel and walls.is_closed):
            raise InputError(
                f"{key}.basal cannot last, since the molecule degrades and nothing renews it everywhere. "
                f"Remove {key}.degradation, or give {key}.blood in place of {key}.basal"
            )
        return 0.0
    if level and walls.open_axes < 3 and not has_vessel and any(_consumes(form, level) for form in forms):
        raise InputError(
            f"{key} has no steady state above zero: bodies take it up, and between two opposite walls "
            "diffusion from afar cannot make up for that. Add a vessel with an exchange boundary, or open "
            "[domain] on every axis"
        )
    return level


def _consumes(form: Form, level: float) -> bool:
    """Whether it is certain to take molecules up for ever."""
    if isinstance(form, Nonlinear):
        concentration, empty = np.array([level]), np.zeros(1)
        return bool(form.flux(concentration, empty)[0] > 0 and not form.change(concentration, empty)[0])
    pools = getattr(form, "sites", ())
    return form.rate > 0 or any(math.prod((site.on, site.internalise)) > 0 for site in pools)
