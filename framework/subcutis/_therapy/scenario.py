"""The scenario file's tables. docs/scenario.md describes each key."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationInfo, WrapValidator, model_validator

from subcutis._engine.document import Document, OutputTimes, boundary_of
from subcutis._engine.forms import Switched
from subcutis._engine.plugin_kinds import BoundaryType
from subcutis._engine.release import Release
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
from subcutis._therapy.physiology import Gate, InsulinModel, Meal

SCALE_NOTE = "The factor 400 on the paper's lengths is our choice, made to land near its Table III."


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


class Insulin(Parameters):
    diffusion: Diffusivity | None = None
    degradation: Rate | None = None
    position: Point
    amount: Amount
    time: Time | None = None
    model: Annotated[InsulinModel, *by_type(InsulinModel)] = _impulse()
    extra: tuple[ExtraDose, ...] = Field(default=(), max_length=100)

    @model_validator(mode="after")
    def _has_diffusion(self) -> Self:
        if self.diffusion is None and "diffusion" not in self.model.transport():
            raise InputError('the key diffusion is missing. Add it, as in diffusion = "150 um^2/s"')
        return self

    def constants(self) -> tuple[float, float]:
        """Diffusion and degradation: the scenario's, or else the model's."""
        given = {"diffusion": self.diffusion, "degradation": self.degradation}
        known = self.model.transport() | {key: value for key, value in given.items() if value is not None}
        return known["diffusion"], known.get("degradation", 0.0)

    def doses(self) -> list[tuple[float, Release]]:
        """Each dose's delay after the injection, and its release counted from then."""
        extra = [(dose.after, (dose.model or self.model).release(dose.amount)) for dose in self.extra]
        return [(0.0, self.model.release(self.amount)), *extra]

    def release(self) -> Release:
        return sum((release.delayed(after) for after, release in self.doses()), Release(()))


class _Serving(Parameters):
    amount: Amount | None = None
    meal: Annotated[Meal, *by_type(Meal)] = _impulse()

    @model_validator(mode="after")
    def _has_amount(self) -> Self:
        if self.amount is None and self.meal.default_amount() is None:
            raise InputError('the key amount is missing. Add it, as in amount = "2 nmol"')
        return self

    def _own_release(self) -> Release:
        return self.meal.release(self.amount if self.amount is not None else self.meal.default_amount() or 0)


class ExtraMeal(_Serving):
    time: Delay


class Glucose(_Serving):
    diffusion: Diffusivity
    position: Point
    extra: tuple[ExtraMeal, ...] = Field(default=(), max_length=100)

    def release(self) -> Release:
        return sum((meal._own_release().delayed(meal.time) for meal in self.extra), self._own_release())


class Sensor(Parameters):
    position: Point
    radius: Annotated[Coordinate, Field(ge=0)] = 0.0
    lag: Delay = 0.0


class Search(Parameters):
    threshold: Annotated[Concentration, Field(gt=0), _of("glucose")] | None = None
    earliest: Time = 0.0
    latest: Time | None = None
    horizon: Duration

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        first, last = self.range()
        if first > last:
            raise InputError(f"earliest ({first:g} s) is after latest ({last:g} s). Put them in order")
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
        for group, boundary in self.boundary.items():
            if self.gate is None and isinstance(boundary.glucose.condition(1.0), Switched):
                raise InputError(f"boundary.{group}.glucose is gated, but there is no [gate] table. Add one")
        return self

    def boundary_of(self, body: str, group: str) -> Boundary:
        return boundary_of(self.boundary, body, group)

    def _points(self) -> dict[str, Ball]:
        return {
            "insulin.position": Ball(self.insulin.position),
            "glucose.position": Ball(self.glucose.position),
            "sensor.position": Ball(self.sensor.position, self.sensor.radius),
        }

    def _boundary_types(self, body: str, group: str) -> dict[str, BoundaryType]:
        return {f"boundary.{group}.{species}": kind for species, kind in self.boundary_of(body, group)}

    def _products(self) -> list[Any]:
        conditions = [kind.condition(1.0) for table in self.boundary.values() for _, kind in table]
        return [conditions, self.insulin.constants(), self.insulin.doses(), self.glucose.release()]

    def _notices(self) -> list[str]:
        return [SCALE_NOTE] if self.title.startswith("paper-scaled") else []
