"""Validated parameters: the base of every scenario table and plugin, and its field types.

Each quantity is read from a string with a unit, held as a float in µm, s and molecules, and
dumped as a string again, so a dumped scenario loads back unchanged.
"""

import math
import os
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from subcutis import _units as units
from subcutis._errors import InputError, suggest


class Parameters(BaseModel):
    """An immutable table of a scenario file. Unknown keys are refused."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key, value in table.items():
                if key not in cls.model_fields:
                    remedy = suggest(str(key), cls.model_fields)
                    raise InputError(f"unknown key {key!r} (set to {value!r:.60}). {remedy}")
        return table


class Plugin(Parameters):
    """Anything that a scenario or a command selects by name. Its fields are its parameters."""

    kind: ClassVar[str]
    name: ClassVar[str]

    @model_serializer(mode="wrap")
    def _with_type(self, dump: Any) -> dict[str, Any]:
        return {"type": self.name, **dump(self)}


def _context(info: ValidationInfo) -> dict[str, Any]:
    return info.context or {}


def _reader(dimension: units.Dimension) -> BeforeValidator:
    def read(value: Any, info: ValidationInfo) -> float:
        context = _context(info)
        if isinstance(value, str):
            return units.to_internal(value, dimension, context.get("species"))
        if isinstance(value, bool) or not hasattr(value, "__float__"):
            raise InputError(f'expected {dimension.noun}, as in "{dimension.example}"')
        if not math.isfinite(value):
            raise InputError("the value must be finite")
        if dimension is units.LENGTH:
            return float(value) * context.get("length_unit", 1.0)
        # Outside a scenario there is no context, and Python callers give internal units.
        if dimension is units.AMOUNT or not context:
            return float(value)
        raise InputError(f'the unit is missing. Write {dimension.noun} as in "{dimension.example}"')

    return BeforeValidator(read)


def _writer(dimension: units.Dimension) -> PlainSerializer:
    return PlainSerializer(lambda value: f"{float(value)!r} {dimension.unit}", when_used="json")


def quantity(noun: str, unit: str, example: str) -> tuple[BeforeValidator, PlainSerializer]:
    """Annotations for a quantity of your own, held in `unit`.

    `Flux = Annotated[float, *quantity("a flux", "molecule/um^2/s", "2 pmol/cm^2/s")]`
    """
    return _both(units.Dimension(noun, unit, example))


def _both(dimension: units.Dimension) -> tuple[BeforeValidator, PlainSerializer]:
    return _reader(dimension), _writer(dimension)


def _three(value: Any) -> Any:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) != 3:
        raise InputError("expected three values, as in [0, 20, -5]")
    return tuple(value)


def _locate(path: Path, info: ValidationInfo) -> Path:
    folder = _context(info).get("folder", Path.cwd())
    # Scenarios written on Windows have backslashes.
    for spelling in (path, Path(str(path).replace("\\", "/"))):
        if (found := folder / os.path.expanduser(spelling)).is_file():
            return found.resolve()
    raise InputError(f"there is no file {folder / path}. Give its path relative to the scenario")


Coordinate = Annotated[float, *_both(units.LENGTH)]
Length = Annotated[Coordinate, Field(gt=0)]
Point = Annotated[tuple[Coordinate, Coordinate, Coordinate], BeforeValidator(_three)]
Time = Annotated[float, *_both(units.TIME)]
Duration = Annotated[Time, Field(gt=0)]
Delay = Annotated[Time, Field(ge=0)]
Rate = Annotated[float, *_both(units.RATE), Field(ge=0)]
SurfaceRate = Annotated[float, *_both(units.SPEED), Field(ge=0)]
Diffusivity = Annotated[float, *_both(units.DIFFUSIVITY), Field(gt=0)]
Amount = Annotated[float, *_both(units.AMOUNT), Field(ge=0)]
Concentration = Annotated[float, *_both(units.CONCENTRATION), Field(ge=0)]
Tolerance = Annotated[float, Field(ge=1e-4, le=0.1, strict=True)]
InputFile = Annotated[Path, AfterValidator(_locate)]
