"""The table `[domain]`."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, WrapSerializer, WrapValidator

from subcutis._engine.walls import Walls
from subcutis._errors import InputError
from subcutis._parameters import Coordinate, Parameters

_INFINITE = re.compile(r"\s*([-−+]?)\s*(?:inf|infinity|∞)(?:\s+\w+)?\s*", re.IGNORECASE)
_WIDTHS = (1e-5, 1e9)
"""In µm, as for bodies."""


def _read(value: Any, as_length: Any) -> float:
    if isinstance(value, str) and (infinite := _INFINITE.fullmatch(value)):
        return -math.inf if infinite[1] in ("-", "−") else math.inf
    return float(value) if isinstance(value, float) and math.isinf(value) else as_length(value)


def _write(value: float, as_length: Any) -> Any:
    return as_length(value) if math.isfinite(value) else str(value)


def _two(value: Any) -> Any:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError("expected the two ends of the fluid, as in [0, 100] or [-inf, 70]")
    return tuple(value)


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < ends[1]:
        fault = "reversed" if ends[0] > ends[1] else "empty"
        raise InputError(f"the domain is {fault}. Give the lower end first, and a higher one after it")
    if math.isfinite(width := ends[1] - ends[0]) and not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise InputError(
            f"the domain is {width:.3g} µm wide, outside {_WIDTHS[0]:g} to {_WIDTHS[1]:g} µm. "
            "Check the units, or write inf for an open end"
        )
    return ends


_End = Annotated[Coordinate, WrapValidator(_read), WrapSerializer(_write, when_used="json")]
_Range = Annotated[tuple[_End, _End], BeforeValidator(_two), AfterValidator(_ordered)]


class Extent(Parameters):
    """The table `[domain]`: the two ends of the fluid along each axis.

    Every finite end is a wall, which reflects molecules. An end may be `-inf` or `inf`, and an axis that is
    left out is unbounded.
    """

    x: _Range | None = None
    """The lower and the upper end of the fluid along x. Left out, it has no end."""
    y: _Range | None = None
    """The lower and the upper end of the fluid along y. Left out, it has no end."""
    z: _Range | None = None
    """The lower and the upper end of the fluid along z. Left out, it has no end."""

    def walls(self) -> Walls:
        x, y, z = (ends or (-math.inf, math.inf) for ends in (self.x, self.y, self.z))
        return Walls((x[0], y[0], z[0]), (x[1], y[1], z[1]))
