"""What a membrane does to the molecules that reach it."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from subcutis.plugin import (
    MILLIMOLAR,
    Amount,
    Array,
    BoundaryType,
    Concentration,
    Condition,
    Exchange,
    InputError,
    Linear,
    Memory,
    Nonlinear,
    Rate,
    Site,
    SurfaceRate,
    Switched,
    by_type,
    form_of,
    quantity,
)

Flux = Annotated[float, *quantity("a flux", "molecule/um^2/s", "2 pmol/cm^2/s"), Field(ge=0)]
Association = Annotated[
    float, *quantity("an association rate", "um^3/molecule/s", "6e7 1/M/min"), Field(ge=0)
]


class Reflecting(BoundaryType):
    """Nothing passes."""

    name: ClassVar[str] = "reflecting"

    def condition(self, area: float) -> Condition:
        return Linear(0.0)


class Absorbing(BoundaryType):
    """Every molecule that touches is taken up."""

    name: ClassVar[str] = "absorbing"

    def condition(self, area: float) -> Condition:
        return Linear(math.inf)


class Robin(BoundaryType):
    """Partial absorption: flux = rate · c."""

    name: ClassVar[str] = "robin"

    rate: SurfaceRate
    """The flux that leaves the fluid, per concentration at the surface."""

    def condition(self, area: float) -> Condition:
        return Linear(self.rate)


class VesselWall(BoundaryType):
    """Exchange with the blood: flux = rate · (c − blood)."""

    name: ClassVar[str] = "exchange"

    rate: SurfaceRate
    """The permeability of the vessel's wall. What a vessel supplies counts as negative uptake."""

    def condition(self, area: float) -> Condition:
        return Exchange(self.rate)


class Gated(BoundaryType):
    """One type while the gate has the body closed, and another while it is open."""

    name: ClassVar[str] = "gated"

    closed: Annotated[BoundaryType, *by_type(BoundaryType)]
    """The boundary type while the body is closed: any but `gated`."""
    open: Annotated[BoundaryType, *by_type(BoundaryType)]
    """The boundary type while the body is open: any but `gated`."""

    @field_validator("closed", "open")
    @classmethod
    def _is_fixed(cls, state: BoundaryType) -> BoundaryType:
        if isinstance(state.condition(1.0), Switched):
            raise InputError(f"a state cannot itself be {state.name!r}. Give it a type that does not switch")
        return state

    def condition(self, area: float) -> Condition:
        closed, opened = self.closed.condition(area), self.open.condition(area)
        return Switched(form_of(closed, False), form_of(opened, True))

    def key_for_rises(self) -> str | None:
        keys = {state: getattr(self, state).key_for_rises() for state in ("closed", "open")}
        return next((f"{state}.{key}" for state, key in keys.items() if key), None)


class Reversible(BoundaryType):
    """Binding and release at sites that never fill."""

    name: ClassVar[str] = "reversible"

    on: SurfaceRate
    """The flux that binds, per concentration at the surface."""
    off: Rate
    """The rate at which bound molecules return to the fluid."""
    internalise: Rate = 0.0
    """The rate at which bound molecules pass into the body for good."""

    def condition(self, area: float) -> Condition:
        return Memory((Site(self.on, self.off, self.internalise),))


@dataclass(frozen=True)
class _Saturating(Nonlinear):
    capacity: float
    half: float

    def flux(self, concentration: Array, state: Array) -> Array:
        # A solver's slightly negative values must not come near the pole at −half.
        return self.capacity * concentration / (self.half + np.maximum(concentration, 0))


class MichaelisMenten(BoundaryType):
    """A transporter that saturates, such as GLUT4."""

    name: ClassVar[str] = "michaelis-menten"

    vmax: Flux
    """The flux when the transporter is saturated."""
    km: Annotated[Concentration, Field(gt=0)] = 5 * MILLIMOLAR
    """The concentration at which the flux is half of `vmax`. The default is approximate for GLUT4."""
    basal: Concentration = 0.0
    """The concentration that the transporter already sees, where concentrations are rises above a basal
    level. Only the flux beyond that level's counts. It is refused where concentrations are absolute.
    """

    def condition(self, area: float) -> Condition:
        # The flux at basal + c less the flux at basal is again a hyperbola in c.
        half = self.km + self.basal
        return _Saturating(self.vmax * self.km / half, half)

    def key_for_rises(self) -> str | None:
        return "basal" if self.basal else None


@dataclass(frozen=True)
class _Binding(Nonlinear):
    """The state is the number of occupied receptors per µm²."""

    density: float
    on: float
    off: float
    internalise: float

    def flux(self, concentration: Array, state: Array) -> Array:
        return self.on * concentration * (self.density - state) - self.off * state

    def change(self, concentration: Array, state: Array) -> Array:
        return self.flux(concentration, state) - self.internalise * state


class Receptor(BoundaryType):
    """A finite number of receptors on each body. The default rates are the insulin receptor's."""

    name: ClassVar[str] = "receptor"

    count: Amount
    """The receptors on a whole body. A body that a wall halves holds half of them."""
    on: Association = 6e7 / (1000 * MILLIMOLAR) / 60
    """The rate of binding, per concentration and free receptor."""
    off: Rate = 0.2 / 60
    """The rate at which bound molecules return to the fluid."""
    internalise: Rate = 0.0
    """The rate at which bound molecules pass into the body for good. Their receptors are replaced at once."""

    def condition(self, area: float) -> Condition:
        return _Binding(self.count / area, self.on, self.off, self.internalise)
