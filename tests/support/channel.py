"""Two timed sources and an absorbing sphere, with the closed form of what it takes up."""

import math

import numpy as np
from scipy.integrate import quad

DIFFUSION, RADIUS = 80.0, 5.0
TIMES = [0.03, 0.06, 0.12, 0.2, 0.25, 0.3, 0.35, 0.45, 0.7, 1.0]


def problem(degradation=0.0):
    lasting = {"type": "rect", "duration": "0.1 s"}
    return {
        "field": {"diffusion": f"{DIFFUSION} um^2/s", "degradation": f"{degradation} 1/s"},
        "source": [
            {"position": [10, 0, 0], "amount": 1e6},
            {"position": [0, -12, 0], "amount": 2e6, "time": "0.2 s", "release": lasting},
        ],
        "probe": [{"name": "near", "position": [0, 8, 0]}, {"name": "far", "position": [14, -14, 0]}],
        "output": {"times": [f"{time} s" for time in TIMES]},
        "boundary": {"receiver": {"type": "absorbing"}},
        "body": [
            {
                "name": "rx",
                "group": "receiver",
                "shape": {"type": "sphere", "center": [0, 0, 0], "radius": RADIUS},
            }
        ],
    }


def closed_form(times, degradation=0.0):
    """The uptake and its rate, from the density of the time at which a molecule first meets the sphere."""

    def hitting(age, distance):
        if age <= 0:
            return 0.0
        gap = distance - RADIUS
        exponent = gap**2 / (4 * DIFFUSION * age) + degradation * age
        return RADIUS / distance * gap / math.sqrt(4 * math.pi * DIFFUSION * age**3) * math.exp(-exponent)

    def rate(time):
        return 1e6 * hitting(time, 10) + 2e7 * quad(hitting, max(time - 0.3, 0), max(time - 0.2, 0), (12,))[0]

    uptake = [quad(rate, 0, time, limit=200)[0] for time in times]
    return np.array(uptake), np.array([rate(time) for time in times])
