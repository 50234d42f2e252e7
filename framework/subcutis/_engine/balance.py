"""The mass balance of a closed box: what came in has been taken up, has degraded, or is in the fluid."""

from dataclasses import asdict, dataclass

import numpy as np

from subcutis._engine.solver import Request, Response, Transport
from subcutis._engine.supply import exchanges
from subcutis._errors import SolveError

_DEVIATIONS = 4.0
"""Standard errors that a stochastic solver's defect may have. Noise passes it once in 16,000 solves."""
_ROUNDING = 1e-6
"""Of all that the fluid holds. Where nothing happens, the terms are only the rounding of that."""


@dataclass(frozen=True)
class Balance:
    """Molecules of one species, from the start of the solve to its last time."""

    supplied: float
    """By the sources, and by the vessels less what they took back."""
    taken_up: float
    """By all other bodies."""
    degraded: float
    left_in_fluid: float
    """Less what was there at the start."""
    defect: float
    """What the first figure exceeds the other three by. It would be zero without numerical error."""
    relative_defect: float
    """The largest defect at any time, against the largest that any figure ever is."""

    def as_dict(self) -> dict[str, float]:
        return asdict(self)


def balance_of(
    transport: Transport, request: Request, response: Response, stochastic: bool
) -> tuple[Balance, float]:
    """Also how much of the relative defect is explained by sampling noise."""
    if response.content is None or response.degraded is None:
        raise SolveError("the solver declares takes_walls, but gave no Response.content for a closed box")
    is_vessel = np.array([exchanges(condition) for condition in transport.conditions], dtype=bool)
    released = sum(release.released(request.times) for release in (request.release, *request.others))
    supplied = released - response.uptake[is_vessel].sum(axis=0)
    terms = np.array([supplied, response.uptake[~is_vessel].sum(axis=0), response.degraded, response.content])
    defects = terms[0] - terms[1:].sum(axis=0)
    # Solvers differ on whether an impulse has entered at its own instant.
    starts = [start for release in (request.release, *request.others) for start in release.starts]
    held = (0.0 if request.blood is None else request.blood.values.max()) * transport.walls.widths.prod()
    scale = max(
        np.abs(terms).max(), np.max(released), np.abs(response.uptake).max(initial=0), _ROUNDING * held
    )
    worst = np.abs(defects[~np.isin(request.times, starts)]).max(initial=0) / (scale or 1.0)
    noise = _DEVIATIONS * stochastic * response.uptake_error.sum(axis=0).max() / (scale or 1.0)
    return Balance(*np.r_[terms[:, -1], defects[-1], worst].tolist()), float(noise)
