"""The scenario file's tables. docs/scenario.md describes each key."""

import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationInfo, WrapValidator, model_validator

from subcutis._engine.document import Document, OutputTimes, boundary_of
from subcutis._engine.forms import Linear, Switched
from subcutis._engine.plugin_kinds import BoundaryType
from subcutis._engine.release import Release
from subcutis._engine.supply import Supplied
from subcutis._engine.surface import Ball
from subcutis._errors import InputError
from subcutis._parameters import (
    Amount,
    Concentration,
    Coordinate,
    Delay,
    Diffusivity,
    Duration,
    Parameters,
    Point,
    Rate,
    Time,
)
from subcutis._registry import by_type
from subcutis._therapy.physiology import Gate, GradedGate, InsulinModel, Meal, Patient
from subcutis._units import MILLIMOLAR

SCALE_NOTE = "The factor 400 on the paper's lengths is our choice, made to land near its Table III."
_NO_AMOUNT = 'the key amount is missing. Add it, as in amount = "2 nmol"'


def _of(species: str) -> WrapValidator:
    """Grams and units mean different counts for each species, so quantities must know theirs."""

    def validate(value: Any, handler: Any, info: ValidationInfo) -> Any:
        context = info.context if info.context is not None else {}
        context["species"] = species
        try:
            return handler(value)
        finally:
            context.pop("species", None)

    return WrapValidator(validate)


def _impulse() -> Any:
    return Field(default={"type": "impulse"}, validate_default=True)


class ExtraDose(Parameters):
    after: Delay
    amount: Amount
    model: Annotated[InsulinModel, *by_type(InsulinModel)] | None = None


class Insulin(Supplied):
    diffusion: Diffusivity | None = None
    degradation: Rate | None = None
    position: Point | None = None
    amount: Amount | None = None
    time: Time | None = None
    model: Annotated[InsulinModel, *by_type(InsulinModel)] = _impulse()
    extra: tuple[ExtraDose, ...] = Field(default=(), max_length=100)

    @model_validator(mode="after")
    def _has_diffusion(self) -> Self:
        if self.diffusion is None and "diffusion" not in self.model.transport():
            raise InputError('the key diffusion is missing. Add it, as in diffusion = "150 um^2/s"')
        return self

    @model_validator(mode="after")
    def _follows_the_injection(self) -> Self:
        if self.blood is not None and (first := self.blood.course().times[0]) < 0:
            raise InputError(f"the blood's time {first:g} s is negative. Count insulin's from the injection")
        return self

    def constants(self) -> tuple[float, float]:
        """Diffusion and degradation: the scenario's, or else the model's."""
        given = {"diffusion": self.diffusion, "degradation": self.degradation}
        known = self.model.transport() | {key: value for key, value in given.items() if value is not None}
        return known["diffusion"], known.get("degradation", 0.0)

    def doses(self) -> list[tuple[float, Release]]:
        """Each dose's delay after the injection, and its release counted from then."""
        extra = [(dose.after, (dose.model or self.model).release(dose.amount)) for dose in self.extra]
        return [(0.0, self.model.release(self.amount or 0.0)), *extra]

    def release(self) -> Release:
        return sum((release.delayed(after) for after, release in self.doses()), Release(()))


class _Serving(Parameters):
    amount: Amount | None = None
    meal: Annotated[Meal, *by_type(Meal)] = _impulse()

    def _has_amount(self) -> bool:
        return self.amount is not None or self.meal.default_amount() is not None

    def _own_release(self) -> Release:
        return self.meal.release(self.amount if self.amount is not None else self.meal.default_amount() or 0)


class ExtraMeal(_Serving):
    time: Delay

    @model_validator(mode="after")
    def _is_served(self) -> Self:
        if not self._has_amount():
            raise InputError(_NO_AMOUNT)
        return self


class Glucose(_Serving, Supplied):
    diffusion: Diffusivity
    position: Point | None = None
    extra: tuple[ExtraMeal, ...] = Field(default=(), max_length=100)

    def release(self) -> Release:
        return sum((meal._own_release().delayed(meal.time) for meal in self.extra), self._own_release())


class Sensor(Parameters):
    position: Point
    radius: Annotated[Coordinate, Field(ge=0)] = 0.0
    lag: Delay = 0.0


class Search(Parameters):
    threshold: Annotated[Concentration, Field(gt=0), _of("glucose")] | None = None
    floor: Annotated[Concentration, Field(gt=0), _of("glucose")] | None = None
    earliest: Time = 0.0
    latest: Time | None = None
    horizon: Duration

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        first, last = self.range()
        if first > last:
            raise InputError(f"earliest ({first:g} s) is after latest ({last:g} s). Put them in order")
        if self.floor is not None and self.threshold is not None and self.floor >= self.threshold:
            raise InputError(
                f"floor ({self.floor / MILLIMOLAR:.4g} mM) is not below threshold "
                f"({self.threshold / MILLIMOLAR:.4g} mM), so no reading lies between them. Lower floor"
            )
        return self

    def range(self) -> tuple[float, float]:
        return self.earliest, self.horizon if self.latest is None else self.latest


class Output(Parameters):
    times: OutputTimes | None = None


class Boundary(Parameters):
    insulin: Annotated[BoundaryType, *by_type(BoundaryType), _of("insulin")]
    glucose: Annotated[BoundaryType, *by_type(BoundaryType), _of("glucose")]

    @model_validator(mode="after")
    def _insulin_is_not_gated(self) -> Self:
        if isinstance(self.insulin.condition(1.0), Switched):
            raise InputError("insulin drives the gate and cannot itself be gated. Give it a fixed type")
        return self


class Scenario(Document):
    """A validated scenario, in µm, s and molecules. Make one with `subcutis.load`."""

    insulin: Annotated[Insulin, _of("insulin")]
    glucose: Annotated[Glucose, _of("glucose")]
    gate: Annotated[Gate, *by_type(Gate), _of("insulin")] | None = None
    patient: Annotated[Patient, *by_type(Patient), _of("glucose")] | None = None
    sensor: Sensor
    window: Search
    output: Output = Output()
    boundary: dict[str, Boundary] = Field(default_factory=dict)
    optimizer: dict[str, dict[str, Any]] = Field(default_factory=dict)

    _example: ClassVar[str] = "paper"
    _method_kinds: ClassVar[tuple[str, ...]] = ("solver", "optimizer")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._refuse_unknown_groups()
        self._refuse_supply("insulin", self.insulin.amount is not None)
        self._refuse_supply("glucose", self.glucose._has_amount())
        if self.window.floor is not None and not self._has_blood("glucose"):
            raise InputError(
                "window.floor needs absolute readings, and this reading is a rise that starts at zero. Add "
                "[patient], glucose.blood or glucose.basal, or remove the floor"
            )
        for group, boundary in self.boundary.items():
            for species, kind in boundary:
                self._refuse_boundary(f"boundary.{group}.{species}", kind, species, self._has_blood(species))
            if isinstance(condition := boundary.glucose.condition(1.0), Switched):
                self._refuse_gated(f"boundary.{group}.glucose", condition)
        return self

    @property
    def absolute(self) -> bool:
        return self._has_blood("insulin") or self._has_blood("glucose")

    def _has_blood(self, species: str) -> bool:
        table = getattr(self, species)
        return any(part is not None for part in (self.patient, table.blood, table.basal))

    def _is_graded(self) -> bool:
        return isinstance(self.gate, GradedGate)

    def _refuse_supply(self, species: str, has_amount: bool) -> None:
        table = getattr(self, species)
        if self.patient is not None:
            if given := [key for key in ("blood", "position") if getattr(table, key) is not None]:
                raise InputError(
                    f"[patient] cannot be used with {species}.{given[0]}: the patient's blood supplies the "
                    f"tissue, and {species}.amount enters the plasma. Remove one of the two"
                )
        elif table.position is None:
            # Where the blood brings glucose, a scenario may do without insulin.
            needs_source = not (self._has_blood(species) or (species == "insulin" and self.absolute))
            if needs_source or has_amount or table.extra:
                raise InputError(
                    f"{species}.position is missing. Add it, as in `subcutis example paper`, or supply the "
                    f"{species} by {species}.blood alone, with no amount"
                )
        if not has_amount and (table.position is not None or self.patient is not None):
            raise InputError(f'{species}.amount is missing. Add it, as in amount = "2 nmol"')

    def _refuse_gated(self, key: str, condition: Switched) -> None:
        if self.gate is None:
            raise InputError(f"{key} is gated, but there is no [gate] table. Add one")
        for state in ("closed", "open"):
            if self._is_graded() and getattr(condition, state) == Linear(math.inf):
                raise InputError(
                    f"{key}.{state} is absorbing, and a graded gate cannot take a share of an infinite rate. "
                    "Give it a finite one, such as the type robin"
                )

    def boundary_of(self, body: str, group: str) -> Boundary:
        return boundary_of(self.boundary, body, group)

    def _points(self) -> dict[str, Ball]:
        places = {"insulin.position": self.insulin.position, "glucose.position": self.glucose.position}
        sources = {key: Ball(place) for key, place in places.items() if place is not None}
        return sources | {"sensor.position": Ball(self.sensor.position, self.sensor.radius)}

    def _boundary_types(self, body: str, group: str) -> dict[str, BoundaryType]:
        return {f"boundary.{group}.{species}": kind for species, kind in self.boundary_of(body, group)}

    def _products(self) -> list[Any]:
        conditions = [kind.condition(1.0) for table in self.boundary.values() for _, kind in table]
        blood = self.insulin.blood_course(), self.glucose.blood_course()
        if self.patient is not None:
            curves = self.patient.blood(self.insulin.release(), self.glucose.release(), self.window.horizon)
            blood = curves.insulin, curves.glucose
        return [conditions, self.insulin.constants(), self.insulin.doses(), self.glucose.release(), blood]

    def _notices(self) -> list[str]:
        return super()._notices() + [SCALE_NOTE] * self.title.startswith("paper-scaled")
