"""The keys `blood` and `basal` of a molecule's table, and the steady state that they lead to."""

import itertools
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

_NO_FLUX = 1e-9
"""Of the flux into an empty membrane. What is left of a steady binding is rounding."""
_AGES = np.geomspace(1e-12, 1e12, 81)
"""In s. A steady state is sought where its first rate of change would have taken it by these times."""


class Supplied(Parameters):
    """A molecule that may be there from the start, so that its concentrations are absolute."""

    blood: Annotated[Blood, *by_type(Blood)] | None = None
    """The molecule's concentration in the vessels over time: a table whose `type` names a kind of blood. It
    reaches the fluid through `exchange` boundaries, and makes concentrations absolute. Left out, the blood
    stays at `basal`, if that is given.
    """
    basal: Concentration | None = None
    """The concentration far away, and in the vessels if `blood` is left out. It makes concentrations
    absolute. Left out, the level far away is the blood's first, or zero if the molecule degrades. For a
    molecule that degrades it can only be the vessels' level in a closed box.
    """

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
    if degradation > 0:
        if basal and not (_has_vessel(conditions) and walls.is_closed):
            raise InputError(
                f"{key}.basal cannot last, since the molecule degrades and nothing renews it everywhere. "
                f"Remove {key}.degradation, or give {key}.blood in place of {key}.basal"
            )
        return 0.0
    level = blood if basal is None else basal
    refuse_drained(key, level, walls, conditions)
    return level


def refuse_drained(key: str, level: float, walls: Walls, conditions: Sequence[Condition]) -> None:
    """Refuse a level that the bodies, with their gates closed, would have used up before the start."""
    if not level or walls.open_axes == 3 or _has_vessel(conditions):
        return
    if any(_consumes(form_of(condition, False), level) for condition in conditions):
        raise InputError(
            f"{key} has no steady state above zero: bodies take it up, and between two opposite walls "
            "diffusion from afar cannot make up for that. Add a vessel with an exchange boundary, or open "
            "[domain] on every axis"
        )


def _has_vessel(conditions: Sequence[Condition]) -> bool:
    forms = [form_of(condition, False) for condition in conditions]
    return any(isinstance(form, Exchange) and form.rate > 0 for form in forms)


def _consumes(form: Form, level: float) -> bool:
    """Whether it is certain to take molecules up for ever."""
    if isinstance(form, Nonlinear):
        first, last = (form.flux(np.array([level]), np.array([s]))[0] for s in (0.0, _filled(form, level)))
        return bool(last > _NO_FLUX * abs(first))
    pools = getattr(form, "sites", ())
    return form.rate > 0 or any(math.prod((site.on, site.internalise)) > 0 for site in pools)


def _filled(form: Nonlinear, level: float) -> float:
    """The state that an empty one comes to at this concentration."""
    from scipy.optimize import brentq

    def change(state: float) -> float:
        return float(form.change(np.array([level]), np.array([state]))[0])

    if not (first := change(0.0)):
        return 0.0
    states = [0.0, *(first * _AGES).tolist()]
    for low, high in itertools.pairwise(states):
        if change(high) / first <= 0:
            return brentq(change, low, high, xtol=math.ulp(high))
    return states[-1]
