"""The scenario file's tables. docs/reference/keys.md describes each key."""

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
    """One `[[insulin.extra]]` table: a further dose."""

    after: Delay
    """The time from the injection to this dose. The search for a window moves all doses together."""
    amount: Amount
    """How much is given, in insulin units (U), moles or molecules."""
    model: Annotated[InsulinModel, *by_type(InsulinModel)] | None = None
    """How this dose is released over time. Left out, it is `insulin.model`."""


class Insulin(Supplied):
    """The table `[insulin]`: how insulin moves, and where, when and how it is given.

    The times of its `blood` count from the injection, and cannot be negative.
    """

    diffusion: Diffusivity | None = None
    """The diffusion coefficient in the fluid. It may be left out only if the insulin model has one."""
    degradation: Rate | None = None
    """The first-order rate at which insulin vanishes in the fluid. Left out, it is the insulin model's, or
    else zero.
    """
    position: Point | None = None
    """Where the dose is released. With blood or a basal level it may be left out, and with a patient it must
    be.
    """
    amount: Amount | None = None
    """The dose, in insulin units (1 U is 6 nmol), moles or molecules. With a patient it enters the plasma.
    Leave it out if the blood alone supplies insulin.
    """
    time: Time | None = None
    """When `simulate`, `compare` and `snapshot` inject, counted from the meal. It may be negative. Left out,
    nothing is injected.
    """
    model: Annotated[InsulinModel, *by_type(InsulinModel)] = _impulse()
    """How the dose is released over time: a table whose `type` names an insulin model."""
    extra: tuple[ExtraDose, ...] = Field(default=(), max_length=100)
    """Further doses, which follow the injection."""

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
    """How much glucose is released, in grams (180.16 g/mol), moles or molecules. With a patient it enters the
    plasma. It may be left out if a `table` meal has its own amount, or if the blood alone supplies glucose.
    """
    meal: Annotated[Meal, *by_type(Meal)] = _impulse()
    """How the amount is released over time: a table whose `type` names a meal."""

    def _has_amount(self) -> bool:
        return self.amount is not None or self.meal.default_amount() is not None

    def _own_release(self) -> Release:
        return self.meal.release(self.amount if self.amount is not None else self.meal.default_amount() or 0)


class ExtraMeal(_Serving):
    """One `[[glucose.extra]]` table: a further meal."""

    time: Delay
    """When this meal starts, counted from the first."""

    @model_validator(mode="after")
    def _is_served(self) -> Self:
        if not self._has_amount():
            raise InputError(_NO_AMOUNT)
        return self


class Glucose(_Serving, Supplied):
    """The table `[glucose]`: how glucose moves, and the meal, which starts at time zero."""

    diffusion: Diffusivity
    """The diffusion coefficient in the fluid."""
    position: Point | None = None
    """Where the meal is released. With blood or a basal level it may be left out, and with a patient it must
    be.
    """
    extra: tuple[ExtraMeal, ...] = Field(default=(), max_length=100)
    """Further meals, which follow the first."""

    def release(self) -> Release:
        return sum((meal._own_release().delayed(meal.time) for meal in self.extra), self._own_release())


class Sensor(Parameters):
    """The table `[sensor]`: where and how glucose is read. The sensor does not disturb the field."""

    position: Point
    """The sensor's centre. It lies in the fluid or on a wall."""
    radius: Annotated[Coordinate, Field(ge=0)] = 0.0
    """Above zero, the sensor reads the mean over a ball of this radius, which may hold neither a body nor the
    source of glucose.
    """
    lag: Delay = 0.0
    """The time constant with which the reading follows the concentration, as a first-order lag."""


class Search(Parameters):
    """The table `[window]`: the limits that the reading must keep to, and the injection times to search."""

    threshold: Annotated[Concentration, Field(gt=0), _of("glucose")] | None = None
    """The highest safe reading, from the meal to the horizon. It is a rise above the basal level, unless
    blood, a basal level or a patient makes concentrations absolute. Only jobs that look for safe times need
    it.
    """
    floor: Annotated[Concentration, Field(gt=0), _of("glucose")] | None = None
    """The lowest safe reading, from the meal or an earlier injection to the horizon. It needs absolute
    glucose, and lies below the threshold. Left out, there is no lower limit.
    """
    earliest: Time = 0.0
    """The first injection time to search, counted from the meal. It may be negative."""
    latest: Time | None = None
    """The last injection time to search. Left out, it is the horizon."""
    horizon: Duration
    """How long after the meal the reading is watched."""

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
    """The table `[output]`: the times at which results are reported."""

    times: OutputTimes | None = None
    """The times to report, in any order. They may pass the horizon. Left out, they are a grid that resolves
    the curve.
    """


class Boundary(Parameters):
    """One `[boundary.GROUP]` table: what the membranes of a group of bodies do with each molecule."""

    insulin: Annotated[BoundaryType, *by_type(BoundaryType), _of("insulin")]
    """What they do with insulin: a table whose `type` names any boundary type but `gated`."""
    glucose: Annotated[BoundaryType, *by_type(BoundaryType), _of("glucose")]
    """What they do with glucose: a table whose `type` names any boundary type."""

    @model_validator(mode="after")
    def _insulin_is_not_gated(self) -> Self:
        if isinstance(self.insulin.condition(1.0), Switched):
            raise InputError("insulin drives the gate and cannot itself be gated. Give it a fixed type")
        return self


class Scenario(Document):
    """A meal, an injection of insulin, a glucose sensor and the tissue round them.

    Make one with `subcutis.load`, or by giving its tables as keywords. It cannot be changed, but
    `with_values` makes a changed copy. Its attributes hold plain numbers in µm, s and molecules.
    """

    insulin: Annotated[Insulin, _of("insulin")]
    """The insulin, and how it is given."""
    glucose: Annotated[Glucose, _of("glucose")]
    """The glucose, and the meal."""
    gate: Annotated[Gate, *by_type(Gate), _of("insulin")] | None = None
    """How insulin opens cells to glucose: a table whose `type` names a gate. It is required if any boundary
    is `gated`.
    """
    patient: Annotated[Patient, *by_type(Patient), _of("glucose")] | None = None
    """A model of the whole body, which turns the dose and the meal into both levels in the blood. The blood
    reaches the fluid through `exchange` boundaries. Left out, the dose and the meal are released in the
    tissue itself.
    """
    sensor: Sensor
    """The sensor that reads glucose."""
    window: Search
    """The limits on the reading, and the injection times to search."""
    output: Output = Output()
    """The times at which results are reported."""
    boundary: dict[str, Boundary] = Field(default_factory=dict)
    """For each group of bodies, what its membranes do with insulin and with glucose."""
    optimizer: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each optimizer's options, in a table under its name, as in `[optimizer.robust]`."""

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
        """Return the `[boundary.GROUP]` table of a group. `body` is the name to show if there is none."""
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
