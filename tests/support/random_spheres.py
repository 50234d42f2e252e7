"""A seeded family of scenarios: one to five spheres, with gaps, rates, meals and gates at random."""

import numpy as np


def _clear_point(random, spheres, clearance):
    while True:
        centre, radius = spheres[random.integers(len(spheres))]
        direction = random.normal(size=3)
        point = centre + direction / np.linalg.norm(direction) * (radius + clearance * random.uniform(1, 4))
        if all(np.linalg.norm(point - c) > r + clearance for c, r in spheres):
            return point


def random_scenario(seed):
    random = np.random.default_rng(seed)
    spheres = [(np.zeros(3), 50.0)]
    for _ in range(random.integers(5)):
        radius = random.uniform(30, 65)
        spheres.append((_clear_point(random, spheres, radius + 12), radius))
    insulin, glucose, sensor = (_clear_point(random, spheres, 30) for _ in range(3))
    while np.linalg.norm(sensor - glucose) < 100:
        sensor = _clear_point(random, spheres, 30)
    peak = np.sum((sensor - glucose) ** 2) / 6 / 670

    def robin(low, high):
        return {"type": "robin", "rate": f"{10 ** random.uniform(low, high)} um/s"}

    closed = {"type": "reflecting"} if random.random() < 0.7 else robin(-1, 0.5)
    opened = {"type": "absorbing"} if random.random() < 0.6 else robin(0.7, 2)
    meals = [
        {"type": "impulse"},
        {"type": "rect", "duration": f"{peak} s"},
        {"type": "hovorka", "peak": f"{peak} s"},
    ]
    gate = {
        "type": "average",
        "molecules": 3000,
        "delay": "0 s",
        "duration": f"{peak * random.uniform(0.5, 4)} s",
    }
    return {
        "insulin": {
            "diffusion": "1500 um^2/s",
            "position": insulin,
            "amount": 1e6,
            "time": f"{peak * random.uniform(-1, 1)} s",
        },
        "glucose": {
            "diffusion": "670 um^2/s",
            "position": glucose,
            "amount": 1e13,
            "meal": meals[random.integers(3)],
        },
        "gate": gate,
        "sensor": {"position": sensor, "radius": random.choice([0.0, 10.0])},
        "window": {"horizon": f"{20 * peak} s", "earliest": f"{-6 * peak} s"},
        "output": {"times": [f"{time} s" for time in peak * np.geomspace(0.3, 20, 25)]},
        "boundary": {
            "cell": {
                "insulin": robin(0.7, 1.7),
                "glucose": {"type": "gated", "closed": closed, "open": opened},
            }
        },
        "body": [
            {"group": "cell", "shape": {"type": "sphere", "center": c, "radius": r}} for c, r in spheres
        ],
    }
