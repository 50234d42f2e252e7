"""Validated parameters: the base of every scenario table and plugin, and its field types.

Each quantity is read from a string with a unit, held as a float in µm, s and molecules, and
dumped as a string again, so a dumped scenario loads back unchanged.
"""

import math
import os
import re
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
from subcutis._display import Card, printable
from subcutis._errors import InputError, suggest
from subcutis._values import Ratio, as_written

_LONGEST_REPR, _MOST_ENTRIES = 240, 4
_DUMPED = re.compile(r"(-?\d+(?:\.\d+(?:e[-+]\d+)?|e[-+]\d+)) (\S+)")


class Parameters(BaseModel):
    """A table of a scenario or a problem. It cannot be changed, and unknown keys are refused.

    Its quantities are held as plain numbers in µm, s and molecules. Where Python code makes a plugin or a
    table directly, each may be a text with its unit, a pint quantity, or a number in those units.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, dict):
            # A scenario's tables were converted as a whole, and a field may want an array as it is.
            if info.context is None and not cls.model_config.get("arbitrary_types_allowed"):
                table = as_written(table)
            for key, value in table.items():
                if key not in cls.model_fields:
                    remedy = suggest(str(key), cls.model_fields)
                    raise InputError(f"unknown key {key!r} (set to {value!r:.60}). {remedy}")
        return table

    def _shown(self) -> dict[str, Any]:
        """Each key that has a value, with its unit. Those that were given come first."""
        try:
            values = self.model_dump(mode="json", exclude_none=True, warnings=False)
        except ValueError:  # a field of a plugin's own type
            values = dict(self)
        keys = [key for key, field in type(self).model_fields.items() if field.repr and key in values]
        return {key: values[key] for key in sorted(keys, key=lambda key: key not in self.model_fields_set)}

    def _card(self) -> Card:
        title = f"{self.name} ({self.kind})" if isinstance(self, Plugin) and hasattr(self, "name") else ""
        return Card(title or type(self).__name__, facts=[(k, brief(v)) for k, v in self._shown().items()])

    def __repr__(self) -> str:
        """On one line, since tables stand in lists. Defaults are left out."""
        given = {key: value for key, value in self._shown().items() if key in self.model_fields_set}
        text = printable(brief(given))
        return f"{type(self).__name__}({text[:_LONGEST_REPR]}{'…' * (len(text) > _LONGEST_REPR)})"

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return self._card().html()


def brief(value: Any, is_inner: bool = False) -> str:
    """Plain data to be read at a glance, with few digits and with long lists cut."""
    if isinstance(value, dict):
        text = ", ".join(f"{key}={brief(each, True)}" for key, each in value.items() if key != "type")
        if "type" in value:
            return f"{value['type']}({text})" if text else str(value["type"])
        return f"{{{text}}}" if is_inner else text
    if isinstance(value, list | tuple):
        rest = [f"… {len(value):,} in all"] * (len(value) > _MOST_ENTRIES)
        return f"[{', '.join([brief(each, True) for each in value[:_MOST_ENTRIES]] + rest)}]"
    if isinstance(value, str) and (dumped := _DUMPED.fullmatch(value)):
        if dumped[2] == units.CONCENTRATION.unit:
            return f"{float(dumped[1]) / units.MILLIMOLAR:.6g} mM"
        return f"{float(dumped[1]):.6g} {dumped[2]}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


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
        context, value = _context(info), as_written(value)
        if isinstance(value, str):
            return units.to_internal(value, dimension, context.get("species"))
        if isinstance(value, bool) or not hasattr(value, "__float__"):
            raise InputError(f'expected {dimension.noun}, as in "{dimension.example}"')
        if not math.isfinite(value):
            raise InputError("the value must be finite")
        if isinstance(value, Ratio) and dimension is not units.AMOUNT:
            raise InputError(f'it has no dimension. Give {dimension.noun}, as in "{dimension.example}"')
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


def _degrees(value: Any) -> Any:
    """A bare number is in degrees. pint takes a ratio for radians, so one could mean either."""
    if isinstance(value, Ratio):
        raise InputError(f'it has no unit. Give an angle, as in "{units.ANGLE.example}"')
    has_unit = isinstance(value, str) and re.search(r"[a-z°]\s*$", value)
    return units.to_internal(value.replace("°", " deg"), units.ANGLE) if has_unit else value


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
Angle = Annotated[float, BeforeValidator(_degrees)]
"""A field for an angle, held in degrees. A bare number is in degrees."""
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
