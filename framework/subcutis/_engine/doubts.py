"""When an answer has to come with a warning. The rules are the same for every solver and job."""

import math

import numpy as np

from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._engine.solver import Solver

_FAR_OVER = 10.0
"""Times the tolerance. Estimates are cautious: that of the example `channel` reaches three times it."""
_ALWAYS_TOO_WIDE = 0.25
"""As a share of the peak, however loose the tolerance is."""
_RECENT = 0.8
"""A noisy curve's end is compared with its value at this share of the time."""
_SAME_TIME = 1e-14
"""Times that differ by less than this share differ by rounding, as "0.3 s" and 3 × 0.1 s do."""


def too_uncertain(readings: Readings, tolerance: float, solver: Solver) -> list[str]:
    """A warning if the estimated error is far over the tolerance, as a share of the largest value."""
    peak, worst = np.abs(readings.values).max(initial=0), readings.errors.max(initial=0)
    if peak == 0 or worst <= min(_FAR_OVER * tolerance, _ALWAYS_TOO_WIDE) * peak:
        return []
    remedy = "Lower `tolerance`, move any source or probe that nearly touches a body, or try another solver"
    return [
        f"The estimated error of the {readings.quantity} from {solver.name} reaches about "
        f"{_percent(worst / peak)} % of its peak, far over the tolerance of {100 * tolerance:g} %. "
        f"{_remedy_for(solver, remedy)}."
    ]


def too_faint(probes: Readings) -> list[str]:
    """A warning for probes whose error is large beside their own peak, other than the brightest probe."""
    peaks, worst = np.abs(probes.values).max(axis=1, initial=0), probes.errors.max(axis=1, initial=0)
    faint = np.flatnonzero((peaks > 0) & (peaks < peaks.max(initial=0)) & (worst > _ALWAYS_TOO_WIDE * peaks))
    if not len(faint):
        return []
    others = f" and {len(faint) - 1} more" * (len(faint) > 1)
    return [
        f"The reading is too faint to resolve at probe {probes.places[faint[0]]!r}{others}: its estimated "
        f"error exceeds {100 * _ALWAYS_TOO_WIDE:g} % of its own peak. Read the error beside each value, and "
        "lower `tolerance` or try another solver if you need it."
    ]


def unbalanced(species: str, defect: float, noise: float, tolerance: float, solver: Solver) -> list[str]:
    """A warning if a mass balance is off by more than the tolerance and the noise. All three are shares."""
    if not defect > tolerance + noise:
        return []
    remedy = _remedy_for(solver, "Lower `tolerance`, or confirm the result with another solver")
    return [
        f"The mass balance of {species} from {solver.name} is off by {_percent(defect)} %, over the "
        f"tolerance of {100 * tolerance:g} %. {remedy}."
    ]


def _percent(share: float) -> str:
    """One digit, so that the solves of one job give the same words and so one warning."""
    return f"{float(f'{100 * share:.1g}'):g}"


def _remedy_for(solver: Solver, usual: str) -> str:
    """No tolerance mends a series that is cut off."""
    is_cut_off = solver.partial_sums and getattr(solver, "order", None) is not None
    return f"Raise solver.{solver.name}.order, or leave it out" if is_cut_off else usual


def is_rising_at_end(curve: Curve, noisy: bool) -> bool:
    """Whether a later time could have a value that is higher than the last by more than its error."""
    if len(curve.times) < 2 or not curve.values[-1] > 2 * curve.errors[-1]:
        return False
    if not noisy:
        # The slowest approach to a plateau, as 1/√t, has twice its slope times t still to go.
        end = curve.times[-1]
        before = max(int(np.searchsorted(curve.times, end * (1 - _SAME_TIME))) - 1, 0)
        rise = curve.values[-1] - curve.values[before]
        return bool(2 * rise * end > curve.errors[-1] * (end - curve.times[before]))
    recent = curve.times >= _RECENT * curve.times[-1]
    values, errors = curve.values[recent], curve.errors[recent]
    noise = 2 * math.hypot(errors[0], errors[-1])
    return bool(values[-1] > values[0] + noise and values[-1] > values.max() - noise)


def has_not_arrived(curve: Curve) -> bool:
    """Whether the curve is zero, or ends before it has risen clear of its error."""
    return curve.peak <= 2 * curve.errors.max()
