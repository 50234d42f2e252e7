"""A patient behind well-mixed fluid, whose window can be worked out from ordinary differential equations."""

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq

import subcutis
from subcutis.testing._common import perfused_table
from subcutis.testing._mixed import WellMixed

SOLVER = WellMixed.name
GIVEN_BLOOD = {
    "patient": None,
    "insulin.amount": None,
    "glucose.amount": None,
    "insulin.blood": {
        "type": "points",
        "times": ["0 h", "0.5 h", "2 h"],
        "values": ["60 pM", "600 pM", "60 pM"],
    },
    "glucose.blood": {"type": "points", "times": ["0 h", "1 h", "3 h"], "values": ["5 mM", "12 mM", "5 mM"]},
    "boundary.cell.glucose.open.rate": "1 um/s",
    "window.threshold": "8 mM",
    "window.floor": None,
}
COUNTING = {"gate": {"type": "average", "molecules": 1000, "delay": "5 min", "duration": "90 min"}}


def perfused(*changes):
    return subcutis.load(perfused_table(), {key: value for each in changes for key, value in each.items()})


def hovorka(y, basal, meal=0.0, dose=0.0):
    """The rates of change of Q₁, Q₂, I and the three actions, per minute."""
    q1, q2, insulin, x1, x2, x3 = y
    g = q1 / 0.16
    loss = 0.0097 * min(g / 4.5, 1) + 0.003 * max(g - 9, 0) * 0.16
    return [
        meal + 0.0161 * max(1 - x3, 0) - loss - x1 * q1 + 0.066 * q2,
        x1 * q1 - (0.066 + x2) * q2,
        dose / 0.12 + 0.138 * (basal - insulin),
        0.006 * (51.2e-4 * insulin - x1),
        0.06 * (8.2e-4 * insulin - x2),
        0.03 * (520e-4 * insulin - x3),
    ]


def fasting():
    """The state at 6 mM."""

    def resting(i):
        return [0.96, 51.2e-4 * i * 0.96 / (0.066 + 8.2e-4 * i), i, 51.2e-4 * i, 8.2e-4 * i, 520e-4 * i]

    return resting(brentq(lambda i: hovorka(resting(i), i)[0], 0, 100, xtol=1e-13))


def exact(area, injection, units=2.2, grams=40.0, lag=1e-3, doses=(), meals=()):
    """The whole chain of `perfused()` as one system. Gives minutes, the reading and the blood's glucose.

    All times are in minutes. `doses` and `meals` are further pairs of a time and an amount.
    """
    rest, k = fasting(), 60 * area / 1e5
    doses = [] if injection is None else [(injection + after, u) for after, u in [(0, units), *doses]]
    meals = [(0, grams), *meals]

    def depots(t, portions, peak):
        return sum(amount * (t - at) * np.exp((at - t) / peak) / peak**2 for at, amount in portions if t > at)

    def change(y, t):
        insulin, g, glucose, reading = y[6:]
        meal, dose = depots(t, meals, 40) / 0.18016 / 75, depots(t, doses, 55) * 1000 / 75
        return [
            *hovorka(y[:6], rest[2], meal, dose),
            k * (6 * y[2] - 1.5 * insulin),
            (insulin / (insulin + 150) - g) / 8,
            k * (y[0] / 0.16 - glucose - (0.01 + 0.09 * g) * glucose),
            (glucose - reading) / lag,
        ]

    g = 4 * rest[2] / (4 * rest[2] + 150)
    level = 6 / (1.01 + 0.09 * g)
    times = np.union1d(np.linspace(min(0, injection or 0), 0, 1201), np.linspace(0, 360, 3601))
    y = odeint(change, [*rest, 4 * rest[2], g, level, level], times, rtol=1e-9, atol=1e-11, hmax=5)
    return times, y[:, -1], y[:, 0] / 0.16


def exact_margins(area, injection, **changes):
    """To the threshold and to the floor."""
    times, reading, _ = exact(area, injection, **changes)
    return 9.5 - reading[times >= 0].max(), reading.min() - 3.9


def exact_edges(area, **changes):
    """In s."""
    start = brentq(lambda t: exact_margins(area, t, **changes)[1], -100, -55, xtol=1e-4)
    end = brentq(lambda t: exact_margins(area, t, **changes)[0], -30, 30, xtol=1e-4)
    return 60 * np.array([start, end])
