"""Strings with units to plain numbers. Inside, everything is in µm, s and molecules."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from subcutis._errors import InputError

AVOGADRO = 6.02214076e23
MILLIMOLAR = AVOGADRO * 1e-18
"""Molecules per µm³ in 1 mM."""
GLUCOSE_G_PER_MOL = 180.16
MG_DL_PER_MM = GLUCOSE_G_PER_MOL / 10
INSULIN_MOL_PER_UNIT = 6e-9


@dataclass(frozen=True)
class Dimension:
    noun: str
    unit: str
    example: str
    common: dict[str, float] = field(default_factory=dict)
    """The usual spellings, which spare a run the half second that pint takes to load."""


LENGTH = Dimension("a length", "um", "50 um", {"nm": 1e-3, "mm": 1e3, "m": 1e6})
TIME = Dimension("a time", "s", "12 min", {"ms": 1e-3, "min": 60, "h": 3600})
RATE = Dimension("a rate", "1/s", "0.6 1/h", {"1/min": 1 / 60, "1/h": 1 / 3600})
SPEED = Dimension("a surface rate", "um/s", "20 um/s")
DIFFUSIVITY = Dimension("a diffusion coefficient", "um^2/s", "670 um^2/s")
AMOUNT = Dimension("an amount", "molecule", "2 nmol")
CONCENTRATION = Dimension("a concentration", "molecule/um^3", "3.3 mM", {"mM": MILLIMOLAR})

_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?|[-+]?(?:inf|nan)\b)\s*(.*)", re.S)
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_UNIT = re.compile(r"(?:[^\W\d]|[ */()%°]|\^-?\d(?![\d^])|(?<![\w^])1(?=\s*/)){1,60}")


def to_internal(text: str, dimension: Dimension, species: str | None = None) -> float:
    """Parse "12 min". `species` lets insulin come in U and glucose in grams."""
    match = _QUANTITY.fullmatch(text.replace("−", "-").strip())
    if not match:
        raise InputError(f'expected {dimension.noun}: a number and a unit, as in "{dimension.example}"')
    number, unit = match.groups()
    if "," in number or number.count(".") > 1:
        raise InputError(f"{number!r} is ambiguous: write a decimal point and no thousands separator")
    if not unit and dimension is not AMOUNT:
        raise InputError(f'the unit is missing. Write {dimension.noun} as in "{dimension.example}"')
    value = float(number) * unit_factor(unit or "molecule", dimension, species)
    if not math.isfinite(value):
        raise InputError("the value must be finite")
    return value


def unit_factor(unit: str, dimension: Dimension, species: str | None = None) -> float:
    """How many internal units one `unit` holds."""
    unit = _SUPERSCRIPTS.sub(lambda power: "^" + power[0], unit.strip())
    unit = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("−", "-")
    unit = unit.replace("**", "^").replace("·", "*")
    unit = re.sub(r"(?<=m)([23])\b", r"^\1", "1" + unit if unit.startswith("/") else unit)
    if unit == dimension.unit:
        return 1.0
    return dimension.common.get(unit) or _pint_factor(unit, dimension, species)


def _pint_factor(unit: str, dimension: Dimension, species: str | None) -> float:
    remedy = f'Write {dimension.noun} as in "{dimension.example}"'
    registry = _registry()
    try:
        if not _UNIT.fullmatch(unit):
            raise ValueError(unit)
        # pint's own U is the enzyme unit.
        given = registry.Quantity(1.0, re.sub(r"\b([mu]?)I?U\b|\bunits?\b", r"\1insulin_unit", unit))
    except Exception:  # pint's parser lets tokenizer, type and assertion errors through
        raise InputError(f"{unit!r} is not a known unit. {remedy}") from None
    per_mole = {
        "glucose": registry.Quantity(GLUCOSE_G_PER_MOL, "g/mol"),
        "insulin": registry.Quantity(1 / INSULIN_MOL_PER_UNIT, "insulin_unit/mol"),
    }
    for reading in [given, *([given / per_mole[species]] if species in per_mole else [])]:
        if reading.is_compatible_with(dimension.unit):
            return float(reading.to(dimension.unit).magnitude)
    raise InputError(f"{unit!r} is not a unit of {dimension.noun.split(' ', 1)[1]} here. {remedy}")


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("insulin_unit = [insulin]")
    return registry


def readable_time(seconds: float) -> str:
    """A time in the unit that a reader expects: "12 ms", "48.2 s", "32.3 min"."""
    size = abs(seconds)
    if 0 < size < 1:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s" if size < 90 else f"{seconds / 60:.1f} min"
