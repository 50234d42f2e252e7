"""The Green function of each kind of domain, against sums that share nothing with Ewald's split."""

import itertools
from math import inf, pi

import numpy as np
import pytest
from scipy.special import kv

from subcutis.plugin import Surface, Walls
from subcutis_adomian._ewald_green import EwaldGreen

DOMAINS = {
    "box": Walls((0, 0, 0), (100, 50, 30)),
    "channel": Walls((-inf, 0, 0), (inf, 50, 30)),
    "channel with an end": Walls((-inf, 0, 0), (100, 50, 30)),
    "slab": Walls((-inf, -inf, 0), (inf, inf, 30)),
    "half a slab": Walls((-inf, 0, 0), (inf, inf, 30)),
    "quarter of a slab": Walls((-inf, 0, 0), (100, inf, 30)),
}
SOURCE = np.array([10.0, 0.0, 12.0])
POINTS = np.array([[100, 50, 30], [25, 5, 0], [60, 20, 17.0]])
WAVENUMBERS = np.append(1e-7, np.geomspace(1e-4, 0.5, 14) * np.exp(1.19j))
TRIANGLE = Surface(np.array([[40, 10, 10], [44, 10, 10], [40, 14, 11.0]]), np.array([[0, 1, 2]]))


def eigenfunction_sum(walls, point, wavenumber):
    """Cosines across the fluid, times the exact solution along x, or in the plane of a slab."""
    across = [2] if walls.open_axes == 2 else [1, 2]
    orders = np.array(list(itertools.product(range(45), repeat=len(across))))
    frequencies = orders * pi / walls.widths[across]
    shapes = np.cos(frequencies * SOURCE[across]) * np.cos(frequencies * point[across])
    weights = (shapes * np.where(orders, 2, 1) / walls.widths[across]).prod(axis=1)
    decay = np.sqrt(wavenumber**2 + (frequencies**2).sum(axis=1))
    if walls.is_closed:
        x, length = sorted([SOURCE[0], point[0]]), walls.widths[0]
        ends = (1 + np.exp(-2 * decay * x[0])) * (1 + np.exp(-2 * decay * (length - x[1])))
        return weights @ (ends * np.exp(decay * (x[0] - x[1])) / (-2 * decay * np.expm1(-2 * decay * length)))
    images = walls.images(SOURCE)
    offsets = np.unique(np.delete(images, across, axis=1), axis=0) - np.delete(point, across)
    distances = np.linalg.norm(offsets, axis=1)[:, None]
    if walls.open_axes == 1:
        return (np.exp(-decay * distances) / (2 * decay)).sum(axis=0) @ weights
    on_the_wall = 1 + (walls.low[1] == 0)
    return on_the_wall * kv(0, decay * distances).sum(axis=0) @ weights / (2 * pi)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
@pytest.mark.parametrize("domain", DOMAINS)
def test_the_field_of_a_source_on_a_wall(domain, accuracy):
    walls = DOMAINS[domain]
    points = POINTS if walls.is_closed else np.vstack([POINTS, [-900, 3, 4]])
    green = EwaldGreen(walls, WAVENUMBERS, [TRIANGLE], 0.0, accuracy)
    distances = np.linalg.norm(points - SOURCE, axis=1)
    free = np.exp(-np.outer(WAVENUMBERS, distances)) / (4 * pi * distances)
    exact = np.array([[eigenfunction_sum(walls, point, k) for point in points] for k in WAVENUMBERS])
    # The uniform part is up to 10¹⁰ times the rest, which must be right by itself.
    rest = exact - green.uniform[:, None]
    miss = np.abs(free + green.reflected(SOURCE, points) - rest)
    assert (miss < accuracy * (np.abs(rest[0]) + np.abs(free).max()) + 1e-15 * np.abs(exact)).all()
