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
    """A table of a scenario or a problem. It cannot be changed, and unknown keys are refused.

    Its quantities are held as plain numbers in µm, s and molecules. Where Python code makes a plugin or a
    table directly, each may be a text with its unit, a pint quantity, or a number in those units.
    """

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
    """Which kind of plugin it is, such as "solver". The base class of each kind sets it."""
    name: ClassVar[str]
    """The name by which a file's `type` or a command's option selects it."""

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
"""A field for a length of either sign, held in µm. A bare number in a file is in `length_unit`."""
Length = Annotated[Coordinate, Field(gt=0)]
"""A field for a length above zero, held in µm. A bare number in a file is in `length_unit`."""
Point = Annotated[tuple[Coordinate, Coordinate, Coordinate], BeforeValidator(_three)]
"""A field for three coordinates, held in µm."""
Time = Annotated[float, *_both(units.TIME)]
"""A field for a time of either sign, held in s."""
Duration = Annotated[Time, Field(gt=0)]
"""A field for a time above zero, held in s."""
Delay = Annotated[Time, Field(ge=0)]
"""A field for a time of zero or more, held in s."""
Rate = Annotated[float, *_both(units.RATE), Field(ge=0)]
"""A field for a first-order rate of zero or more, held in 1/s."""
SurfaceRate = Annotated[float, *_both(units.SPEED), Field(ge=0)]
"""A field for a membrane's flux per concentration, of zero or more, held in µm/s."""
Diffusivity = Annotated[float, *_both(units.DIFFUSIVITY), Field(gt=0)]
"""A field for a diffusion coefficient above zero, held in µm²/s."""
Amount = Annotated[float, *_both(units.AMOUNT), Field(ge=0)]
"""A field for an amount of zero or more, held in molecules. A bare number counts molecules."""
Concentration = Annotated[float, *_both(units.CONCENTRATION), Field(ge=0)]
"""A field for a concentration of zero or more, held in molecules per µm³."""
Tolerance = Annotated[float, Field(ge=1e-4, le=0.1, strict=True)]
"""A field for an error to aim for, as a share of a curve's peak."""
InputFile = Annotated[Path, AfterValidator(_locate)]
"""A field for a file that exists, given relative to the scenario. Its content is part of the cache's keys."""
