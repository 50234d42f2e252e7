"""The scenario file's tables. docs/scenario.md describes each key."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, WrapValidator, model_validator

from subcutis._engine.forms import Switched
from subcutis._engine.release import Release
from subcutis._engine.shape import Shape
from subcutis._errors import InputError, suggest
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
    Tolerance,
)
from subcutis._registry import by_type
from subcutis._therapy.physiology import BoundaryType, Gate, InsulinModel, Meal

FORMAT = 1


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
    times: tuple[Delay, ...] | None = Field(default=None, min_length=1, max_length=100_000)


class Boundary(Parameters):
    insulin: Annotated[BoundaryType, *by_type(BoundaryType), _of("insulin")]
    glucose: Annotated[BoundaryType, *by_type(BoundaryType), _of("glucose")]

    @model_validator(mode="after")
    def _insulin_is_not_gated(self) -> Self:
        if isinstance(self.insulin.condition(1.0), Switched):
            raise InputError("insulin drives the gate and cannot itself be gated. Give it a fixed type")
        return self


class Body(Parameters):
    name: str = ""
    group: str = ""
    shape: Annotated[Shape, *by_type(Shape)]


class Scenario(Parameters):
    """A validated scenario, in µm, s and molecules. Make one with `subcutis.load`."""

    format: Literal[1] = 1
    length_unit: str = "um"
    tolerance: Tolerance = 0.005
    insulin: Annotated[Insulin, _of("insulin")]
    glucose: Annotated[Glucose, _of("glucose")]
    gate: Annotated[Gate, *by_type(Gate), _of("insulin")] | None = None
    sensor: Sensor
    window: Search
    output: Output = Output()
    boundary: dict[str, Boundary] = Field(default_factory=dict)
    body: tuple[Body, ...] = ()
    solver: dict[str, dict[str, Any]] = Field(default_factory=dict)
    optimizer: dict[str, dict[str, Any]] = Field(default_factory=dict)

    _table: dict[str, Any] = PrivateAttr(default_factory=dict)
    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _title: str = PrivateAttr(default="scenario")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for number, body in enumerate(self.body):
            if body.group:
                self.boundary_of(body.name or f"body.{number}", body.group)
        for group, boundary in self.boundary.items():
            if self.gate is None and isinstance(boundary.glucose.condition(1.0), Switched):
                raise InputError(f"boundary.{group}.glucose is gated, but there is no [gate] table. Add one")
        return self

    def boundary_of(self, body: str, group: str) -> Boundary:
        if group not in self.boundary:
            raise InputError(
                f"body {body!r} has group {group!r}, which has no [boundary.{group or 'NAME'}] table. "
                f"Add the table or change the group. {suggest(group, self.boundary)}"
            )
        return self.boundary[group]

    @property
    def title(self) -> str:
        """The example's or the file's name."""
        return self._title

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set as in a file: `{"gate.delay": "5 min"}`. None removes a key."""
        from subcutis._engine.overrides import overridden
        from subcutis._loading import from_table

        return from_table(overridden(self._table, values), self._folder, self._title)

    def resolved(self) -> dict[str, Any]:
        """Every key with its default filled in and its unit written out. `load` takes it back."""
        return self.model_dump(mode="json", exclude_none=True)
