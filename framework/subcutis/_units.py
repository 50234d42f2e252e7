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

_INSULIN_UNIT = re.compile(r"\b(mc|[kmunp]|milli|micro)?(?:I?U|(?i:iu|units?))\b")
"""pint's own U is the enzyme unit, and its "unit" a micronit."""

# pint reads nearly any short word as some prefix and unit. For these kinds only the usual symbols count.
_GUARDED = ("g", "m", "s", "mol", "L", "M", "1/s", "m/s", "insulin_unit")
_WITH_PREFIX = {"gram", "meter", "second", "mole", "liter", "molar", "insulin_unit", "dalton", "hertz"}
_WITHOUT_PREFIX = {
    *("minute", "hour", "day", "year", "micron", "angstrom", "fermi", "inch", "foot", "yard", "ounce"),
    *("pound", "particle", "cubic_centimeter", "teaspoon", "counts_per_second", "meter_per_second"),
}
_PREFIXES_OF_SECONDS = ("", "kilo", "milli", "micro", "nano", "pico", "femto")
_LIKELY = {
    **{"gr": "g", "grs": "g", "mgr": "mg", "kgr": "kg", "ugr": "ug", "gm": "g", "gms": "g", "G": "g"},
    **{"hs": "h", "H": "h", "ds": "d", "mn": "min", "Min": "min", "S": "s", "mi": "um", "mil": "um"},
    **{
        "u": "U",
        "mu": "mU",
        "MU": "mU",
        "IE": "U",
        "UI": "U",
        "MM": "mM",
        "PM": "pM",
        "Ml": "mL",
        "ML": "mL",
    },
}
"""What people mean by words that pint reads otherwise, or not at all."""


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
    registry, spelled = _registry(), _INSULIN_UNIT.sub(r"\1insulin_unit", unit)
    words = re.findall(r"[^\W\d]+", spelled)
    if meant := next((_LIKELY[word] for word in words if word in _LIKELY), None):
        remedy = f"If you mean {meant}, write that. {remedy}"
    try:
        if not _UNIT.fullmatch(unit):
            raise ValueError(unit)
        given = registry.Quantity(1.0, spelled)
        zero = registry.Quantity(0.0, spelled).to_base_units().magnitude
    except Exception:  # pint's parser lets tokenizer, type and assertion errors through
        raise InputError(f"{unit!r} is not a known unit. {remedy}") from None
    if zero:
        raise InputError(f"{unit!r} has an offset or is logarithmic, which is not supported. {remedy}")
    if re.search(r"[^\W\d] *%", unit):
        raise InputError(f"{unit!r} is ambiguous. If % means per 100 mL, write /dL. {remedy}")
    per_mole = {
        "glucose": registry.Quantity(GLUCOSE_G_PER_MOL, "g/mol"),
        "insulin": registry.Quantity(1 / INSULIN_MOL_PER_UNIT, "insulin_unit/mol"),
    }
    wanted = _INSULIN_UNIT.sub(r"\1insulin_unit", dimension.unit)
    for reading in [given, *([given / per_mole[species]] if species in per_mole else [])]:
        if reading.is_compatible_with(wanted):
            for word in set(words) - set(re.findall(r"\w+", f"{wanted} {dimension.example}")):
                if name := _look_alike(word):
                    raise InputError(f"{word!r} is ambiguous: as a symbol it stands for {name}. {remedy}")
            return float(reading.to(wanted).magnitude)
    raise InputError(f"{unit!r} is not a unit of {dimension.noun.split(' ', 1)[1]} here. {remedy}")


def _look_alike(word: str) -> str | None:
    """What pint makes of the word, if that is hardly what a person means. Names in full always count."""
    registry = _registry()
    for prefix, name, _ in registry.parse_unit_name(word)[:1]:
        if name in _WITH_PREFIX:
            # A capital makes milli into mega and pico into peta, and "hs" are hours to many.
            slip = word[0].isupper() and name not in ("dalton", "hertz")
            usual = not (prefix and slip) and (name != "second" or prefix in _PREFIXES_OF_SECONDS)
        else:
            guarded = any(registry.Unit(name).is_compatible_with(kind) for kind in _GUARDED)
            usual = not guarded or (name in _WITHOUT_PREFIX and not prefix)
        # pint's mil is an angle, which passes unseen as a factor.
        if name == "mil" or not (usual or word.startswith(prefix + name)):
            return (prefix + name).replace("_", " ")
    return None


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
