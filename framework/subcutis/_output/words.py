"""Numbers and tables as a reader wants them."""

import math
from collections.abc import Sequence

from subcutis._units import MG_DL_PER_MM

DISCLAIMER = "A research model, not dosing advice."
RISES = "Concentrations are rises above the basal level."


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def counted(count: int, one: str, many: str) -> str:
    return f"{count or 'no'} {one if count == 1 else many}"


def measured(value: float, error: float = 0.0) -> str:
    """ "3.583 ± 0.004": the error to two digits, rounded up, and the value to the same place."""
    if not (error > 0 and math.isfinite(error) and math.isfinite(value)):
        return f"{value:.4g}"
    size = math.floor(math.log10(max(abs(value), error)))
    if not -4 < size < 5:
        return f"({measured(value / 10.0**size, error / 10.0**size)})e{size:+d}"
    places = max(0, min(1 - math.floor(math.log10(error)), 4 - size))
    return f"{value:z.{places}f} ± {math.ceil(error * 10**places - 1e-9) / 10**places:.{places}f}"


def time_unit(seconds: float) -> tuple[str, float]:
    """Minutes, unless times of this size would be small fractions of one."""
    size = abs(seconds)
    return ("ms", 1e-3) if 0 < size < 1 else ("s", 1.0) if 0 < size < 60 else ("min", 60.0)


def duration(seconds: float, error: float = 0.0) -> str:
    if not math.isfinite(seconds):
        return "never"
    unit, size = time_unit(seconds)
    return f"{measured(seconds / size, error / size)} {unit}"


def span(edges: Sequence[float], errors: Sequence[float] = (0.0, 0.0)) -> str:
    if not math.isfinite(edges[1]):
        return f"{duration(edges[0], errors[0])} to the end"
    unit, size = time_unit(max(map(abs, edges)))
    return " to ".join(f"{measured(t / size, e / size)} {unit}" for t, e in zip(edges, errors, strict=True))


def glucose(millimolar: float, error: float = 0.0) -> str:
    clinical = measured(millimolar * MG_DL_PER_MM, error * MG_DL_PER_MM)
    return f"{measured(millimolar, error)} mM ({clinical} mg/dL)"
