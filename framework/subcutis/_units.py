"""Strings with units to plain numbers. Inside, everything is in µm, s and molecules."""

import functools
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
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


LENGTH = Dimension("a length", "um", "50 um")
TIME = Dimension("a time", "s", "12 min")
RATE = Dimension("a rate", "1/s", "0.6 1/h")
SPEED = Dimension("a surface rate", "um/s", "20 um/s")
DIFFUSIVITY = Dimension("a diffusion coefficient", "um^2/s", "670 um^2/s")
AMOUNT = Dimension("an amount", "molecule", "2 nmol")
CONCENTRATION = Dimension("a concentration", "molecule/um^3", "3.3 mM")
ANGLE = Dimension("an angle", "deg", "30 deg")

_MOLE = Fraction(str(AVOGADRO))
_PREFIXES = {prefix: Fraction(1000) ** -power for power, prefix in enumerate(["k", "", *"munpf"], -1)}
_STEMS: dict[str, tuple[Fraction | int, dict[str, int]]] = {
    "m": (10**6, {"um": 1}),
    "s": (1, {"s": 1}),
    "g": (1, {"g": 1}),
    "L": (10**15, {"um": 3}),
    "mol": (_MOLE, {"molecule": 1}),
    "M": (_MOLE / 10**15, {"molecule": 1, "um": -3}),
}
_EVERYDAY: dict[str, tuple[Fraction | int, dict[str, int]]] = {
    **{p + stem: (f * size, base) for p, f in _PREFIXES.items() for stem, (size, base) in _STEMS.items()},
    **{prefix + "U": (_PREFIXES[prefix], {"U": 1}) for prefix in ("", *"mun")},
    **{"cm": (10**4, {"um": 1}), "dL": (10**14, {"um": 3}), "min": (60, {"s": 1}), "h": (3600, {"s": 1})},
    "molecule": (1, {"molecule": 1}),
    "deg": (1, {"deg": 1}),
}
"""Each symbol's exact size in base units. These spare most runs the half second that pint takes to load."""
_MOLECULES_IN = {
    "glucose": ("g", _MOLE / Fraction(str(GLUCOSE_G_PER_MOL))),
    "insulin": ("U", _MOLE * Fraction(str(INSULIN_MOL_PER_UNIT))),
}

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


Quantity = Any
"""A job's argument with a unit: a text such as "5 min", a pint quantity, or where it says so a number."""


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
    return _everyday_factor(unit, dimension.unit, species) or _pint_factor(unit, dimension, species)


@functools.lru_cache(maxsize=256)
def _everyday_factor(unit: str, wanted: str, species: str | None) -> float | None:
    """For a product of the usual symbols that has the right dimension. Pint judges all else."""
    if not _UNIT.fullmatch(unit):
        return None
    size, powers = Fraction(1), Counter[str]()
    for text, sign in ((unit, 1), (wanted, -1)):
        for part in re.split(r"(?=[*/])", text[1:] if text.startswith("1/") else f"*{text}")[1:]:
            if not (match := re.fullmatch(r"([*/])(\w+)(?:\^(-?\d))?", part)) or match[2] not in _EVERYDAY:
                return None
            power, (factor, base) = (
                sign * int(match[3] or 1) * (-1 if match[1] == "/" else 1),
                _EVERYDAY[match[2]],
            )
            size *= Fraction(factor) ** power
            powers.update({name: exponent * power for name, exponent in base.items()})
    left = {name: power for name, power in powers.items() if power}
    if species in _MOLECULES_IN and left == {_MOLECULES_IN[species][0]: 1, "molecule": -1}:
        size, left = size * _MOLECULES_IN[species][1], {}
    return float(size) if not left and 1e-300 < size < 1e300 else None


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
            if (0 * reading).to(wanted).magnitude:
                raise InputError(f"{unit!r} cannot be scaled to {wanted}, which has an offset. {remedy}")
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


def is_defined_as(name: str, size: float, base_units: dict[str, float]) -> bool:
    """Whether a unit of someone's own registry has the same meaning in a text."""
    if name not in _registry():
        return False
    root = _registry().Quantity(1.0, name).to_root_units()
    return dict(root.unit_items()) == base_units and math.isclose(root.magnitude, size, rel_tol=1e-12)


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
