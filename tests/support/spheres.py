"""Small scenarios around spheres, and the closed forms that go with them."""

import numpy as np
from scipy.special import erfc, erfcx

from subcutis.plugin import MILLIMOLAR

RADIUS, DISTANCE, DIFFUSION, AMOUNT = 50.0, 120.0, 670.0, 1e13
SENSOR = (-30.0, 90.0, 20.0)
TIMES = np.geomspace(1, 100, 15)
GATED = {"type": "gated", "closed": {"type": "reflecting"}, "open": {"type": "absorbing"}}


def robin(rate):
    return {"type": "absorbing"} if rate == np.inf else {"type": "robin", "rate": f"{rate} um/s"}


def sphere(center, radius=RADIUS):
    return {"group": "cell", "shape": {"type": "sphere", "center": list(center), "radius": radius}}


def scenario(glucose=GATED, centers=((0, 0, 0),), **tables):
    """Both species start at (DISTANCE, 0, 0)."""
    return {
        "insulin": {"diffusion": "150 um^2/s", "position": [DISTANCE, 0, 0], "amount": 1e10},
        "glucose": {"diffusion": f"{DIFFUSION} um^2/s", "position": [DISTANCE, 0, 0], "amount": AMOUNT},
        "gate": {"type": "average", "molecules": 1, "delay": "3 s", "duration": "10 s"},
        "sensor": {"position": list(SENSOR)},
        "window": {"horizon": "100 s"},
        "output": {"times": [f"{time} s" for time in TIMES]},
        "boundary": {"cell": {"insulin": robin(2), "glucose": glucose}},
        "body": [sphere(center) for center in centers],
    } | tables


def free_space_mM(times, distance):
    spread = 4 * DIFFUSION * times
    return AMOUNT * np.exp(-(distance**2) / spread) / (np.pi * spread) ** 1.5 / MILLIMOLAR


def absorbed_share(times, rate, diffusion=DIFFUSION, distance=DISTANCE):
    a = (distance - RADIUS) / np.sqrt(4 * diffusion * times)
    if rate == np.inf:
        return RADIUS / distance * erfc(a)
    b = (rate / diffusion + 1 / RADIUS) * np.sqrt(diffusion * times)
    final = rate * RADIUS**2 / (distance * (rate * RADIUS + diffusion))
    return final * np.exp(-(a**2)) * (erfcx(a) - erfcx(a + b))


def gap(got, want):
    """The largest difference as a share of the peak."""
    return np.abs(np.asarray(got) - want).max() / np.abs(want).max()
