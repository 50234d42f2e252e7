"""A flat layer of fluid between a vessel and a cell, and its solution by finite volumes in one dimension."""

import itertools
import math
from typing import ClassVar

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from subcutis.plugin import MILLIMOLAR, Point, Shape, Surface

PICOMOLAR = 1e-9 * MILLIMOLAR


class Cuboid(Shape):
    """Its triangles crowd towards the edges, where an absorbing body's flux is singular."""

    name: ClassVar[str] = "cuboid"

    low: Point
    high: Point

    def surfaces(self, resolution):
        steps = math.ceil(3 / resolution.edge)
        numbers, triangles = {}, []
        for axis, side, i, j in itertools.product(range(3), (0, steps), range(steps), range(steps)):
            corners = [
                tuple(np.roll([side, i + a, j + b], axis)) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))
            ]
            a, b, c, d = (
                numbers.setdefault(corner, len(numbers)) for corner in corners[:: 1 if side else -1]
            )
            triangles += [(a, b, c), (a, c, d)]
        shares = np.sin(np.array(list(numbers)) / steps * math.pi / 2) ** 2
        return [Surface(self.low + shares * np.subtract(self.high, self.low), np.array(triangles))]


def plate(group, start, end, side):
    """A body that fills a box of that side from x = start to end."""
    shape = {"type": "cuboid", "low": [start, -side / 3, -side / 3], "high": [end, 1.4 * side, 1.4 * side]}
    return {"name": group, "group": group, "shape": shape}


GAP, SIDE = 60.0, 40.0
TIMES = np.array([0.0, 20, 60, 120, 200, 300, 450, 600])
INSULIN = {"diffusion": 150.0, "degradation": 0.002, "vessel": 1.0, "cell": 0.3}
GLUCOSE = {"diffusion": 670.0, "vessel": 4.0, "closed": 0.5, "open": 8.0, "km": 5.0}
BLOOD = {"insulin": ([0, 100, 400], [50, 600, 50]), "glucose": ([0, 30, 200, 260], [5, 12, 12, 4])}
HALF, LAG = 100.0, 40.0


def scenario(saturating, injection):
    """The vessel's face is at x = 0 and the cell's at x = GAP. Both rates are those at low concentration."""

    def blood(species, unit):
        times, values = BLOOD[species]
        return {
            "type": "points",
            "times": [f"{t} s" for t in times],
            "values": [f"{v} {unit}" for v in values],
        }

    def state(rate):
        if not saturating:
            return {"type": "robin", "rate": f"{rate} um/s"}
        return {
            "type": "michaelis-menten",
            "vmax": f"{rate * GLUCOSE['km']} mM*um/s",
            "km": f"{GLUCOSE['km']} mM",
        }

    return {
        "domain": {"x": [-10, GAP + 10], "y": [0, SIDE], "z": [0, SIDE]},
        "insulin": {
            "diffusion": f"{INSULIN['diffusion']} um^2/s",
            "degradation": f"{INSULIN['degradation']} 1/s",
            "blood": blood("insulin", "pM"),
            "time": f"{injection} s",
        },
        "glucose": {"diffusion": f"{GLUCOSE['diffusion']} um^2/s", "blood": blood("glucose", "mM")},
        "gate": {"type": "graded", "half": f"{HALF} pM", "lag": f"{LAG} s"},
        "sensor": {"position": [GAP / 2, 0, SIDE / 2]},
        "window": {"horizon": f"{TIMES[-1]} s"},
        "output": {"times": [f"{time} s" for time in TIMES]},
        "boundary": {
            "vessel": {
                "insulin": {"type": "exchange", "rate": f"{INSULIN['vessel']} um/s"},
                "glucose": {"type": "exchange", "rate": f"{GLUCOSE['vessel']} um/s"},
            },
            "cell": {
                "insulin": {"type": "robin", "rate": f"{INSULIN['cell']} um/s"},
                "glucose": {
                    "type": "gated",
                    "closed": state(GLUCOSE["closed"]),
                    "open": state(GLUCOSE["open"]),
                },
            },
        },
        "body": [plate("vessel", -40, 0, SIDE), plate("cell", GAP, GAP + 40, SIDE)],
    }


def solution(saturating, injection, cells=40):
    """At TIMES: the reading in mM, the openness, and the molecules of glucose and of insulin taken up."""
    step, nodes = GAP / cells, cells + 1
    widths = np.r_[0.5, np.ones(cells - 1), 0.5] * step

    def spread(values, diffusion, gain, loss):
        return -np.diff(np.r_[gain, -diffusion * np.diff(values) / step, loss]) / widths

    def change(time, state):
        insulin, glucose, openness = state[:nodes], state[nodes : 2 * nodes], state[2 * nodes]
        bound = INSULIN["cell"] * insulin[-1]
        rate = (1 - openness) * GLUCOSE["closed"] + openness * GLUCOSE["open"]
        used = rate * glucose[-1] / (1 + saturating * glucose[-1] / GLUCOSE["km"])
        given = INSULIN["vessel"] * (np.interp(time - injection, *BLOOD["insulin"]) - insulin[0])
        fed = GLUCOSE["vessel"] * (np.interp(time, *BLOOD["glucose"]) - glucose[0])
        return np.r_[
            spread(insulin, INSULIN["diffusion"], given, bound) - INSULIN["degradation"] * insulin,
            spread(glucose, GLUCOSE["diffusion"], fed, used),
            (insulin[-1] / (insulin[-1] + HALF) - openness) / LAG,
            used * (time > 0),
            bound * (time > injection),
        ]

    start = min(0.0, injection)
    guess = np.r_[np.full(nodes, 30.0), np.full(nodes, 4.0), 0.2]
    steady = fsolve(lambda state: change(start, np.r_[state, 0, 0])[:-2], guess)
    states = solve_ivp(
        change, (start, TIMES[-1]), np.r_[steady, 0, 0], "LSODA", TIMES, rtol=1e-7, atol=1e-7
    ).y
    area = SIDE**2
    return (
        states[nodes + cells // 2],
        states[-3],
        states[-2] * area * MILLIMOLAR,
        states[-1] * area * PICOMOLAR,
    )
