"""The memory that a solve needs, checked as early as each part of it is known."""

from collections.abc import Sequence

import numpy as np

from subcutis.plugin import Surface, cores, require_memory
from subcutis_adomian._bodies import Compressed
from subcutis_adomian._ewald_coupling import KEPT_BYTES
from subcutis_adomian._ewald_green import EwaldGreen
from subcutis_adomian._green import Green
from subcutis_adomian._patches import REMEDY
from subcutis_adomian._series import AT_ONCE

_FEWEST_MODES = 10
"""Of a round cell. With it, far too many are refused before their modes are sought."""
_LOADS, _TERMS, _SHELLS = 12, 48, 40
"""What is usual: the loads of two species and a gate, the terms of absorbing tissue, and a strip's shells."""
_BOTH_LEVELS = 1.5
"""The companion has two thirds of the modes, and needs half as much again."""
_FAR_ENTRIES = 500
"""Complex numbers for each skeleton point and image, in the far field at one wavenumber."""


def require_room_for_triangles(surfaces: Sequence[Surface]) -> None:
    """Eight dense matrices in single precision for the body on each core."""
    sizes = sorted((len(surface.triangles) for surface in surfaces), reverse=True)
    needed = 4 * 8 * sum(size**2 for size in sizes[: cores()])
    require_memory(needed, f"Solver adomian with {len(sizes)} bodies of up to {sizes[0]} triangles", REMEDY)


def require_room_between_walls(bodies: int) -> None:
    require_memory(
        _dense_bytes(_FEWEST_MODES * bodies, _SHELLS),
        f"Solver adomian with {bodies} bodies between opposite walls",
        "Use a smaller domain, or --solver fem or particles",
    )


def require_room_for_modes(compressed: Compressed, green: Green, bodies: int) -> None:
    """For the whole solve, with its companion. `compressed` may be a sample of the bodies."""
    counts, scale = np.array([body.count for body in compressed.modes]), bodies / len(compressed.modes)
    modes, own = scale * counts.sum(), scale * counts @ counts
    near = scale / 2 * counts @ [counts[list(others)].sum() for others in compressed.near]
    shapes = scale * sum(body.panels.nbytes + body.shapes.nbytes for body in compressed.modes)
    points = scale * len(green.images.maps) * sum(len(body.skeleton) for body in compressed.modes)
    # Two operators of each body, and three traces of each load, stay for all wavenumbers.
    kept = shapes + 4 * _SHELLS * near + 8 * len(green.wavenumbers) * (2 * own + 3 * _LOADS * modes)
    on_each_core = 8 * (near + 4 * own + _FAR_ENTRIES * points + _TERMS * min(AT_ONCE, _LOADS * modes))
    needed = _BOTH_LEVELS * kept + min(cores(), len(green.wavenumbers)) * on_each_core
    if isinstance(green, EwaldGreen):
        needed += _dense_bytes(modes, green.most_shells)
    fewer = "" if cores() == 1 else ". Fewer threads need less: set NUMBA_NUM_THREADS"
    require_memory(needed, f"Solver adomian with {modes:.0f} modes on {bodies} bodies", REMEDY + fewer)


def _dense_bytes(modes: float, shells: int) -> float:
    """Between opposite walls: half of W for each shell, and five whole matrices on each core."""
    return KEPT_BYTES + (2 * shells + 40 * cores()) * float(modes) ** 2
