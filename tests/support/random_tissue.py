"""A seeded family of tissues: cells and a capillary at random, under a skin, in a slab or in a box."""

import math

import numpy as np

KINDS = ("box", "box", "slab", "skin")


def random_tissue(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    sides = random.uniform(50, 110, 3)
    ends = [[-15.0, *random.uniform(0, sides[1:])], [sides[0] + 15, *random.uniform(0, sides[1:])]]
    line, vessel_radius = np.linspace(*ends, 200), random.uniform(3, 6)
    cells = []

    def clearance(point):
        to_cells = [np.linalg.norm(point - center) - radius for center, radius in cells]
        return min([np.linalg.norm(line - point, axis=1).min() - vessel_radius, *to_cells])

    for _ in range(random.integers(1, 4)):
        center = max(random.uniform(0, sides, (6, 3)), key=clearance)
        # No larger than this, a cell cannot seal off a corner.
        cells.append((center, min(clearance(center) - random.uniform(2, 8), 0.45 * sides.min())))
    places = random.uniform(0, sides, (12, 3))
    places[:, 2] = np.where(random.random(12) < 0.5, sides[2], places[:, 2])
    domain = {
        "box": {axis: [0, side] for axis, side in zip("xyz", sides, strict=True)},
        "slab": {"z": [0, sides[2]]},
        "skin": {"z": [-math.inf, sides[2]]},
    }

    def rate(low, high):
        return f"{10 ** random.uniform(low, high)} um/s"

    def state(low, high):
        if seed % 3 == 2:
            return {"type": "robin", "rate": rate(low, high)}
        return {"type": "michaelis-menten", "vmax": f"{5 * 10 ** random.uniform(low, high)} mM*um/s"}

    def blood(levels, unit):
        times = [0, *np.sort(random.uniform(5, 100, len(levels) - 1))]
        return {
            "type": "points",
            "times": [f"{t} min" for t in times],
            "values": [f"{v} {unit}" for v in levels],
        }

    # In the open, the fluid far away feeds the cells, and only faster membranes leave a mark on the reading.
    faster = 0 if kind == "box" else 1.5
    capillary = {"type": "capsule", "start": ends[0], "end": ends[1], "radius": vessel_radius}
    return {
        "domain": domain[kind],
        "insulin": {
            "diffusion": "150 um^2/s",
            "degradation": "0.6 1/h",
            "time": f"{random.uniform(-30, 20)} min",
            "blood": blood([50, random.uniform(300, 900), 50], "pM"),
        },
        "glucose": {"diffusion": "670 um^2/s", "blood": blood([5, *random.uniform(3, 14, 3)], "mM")},
        "gate": {
            "type": "graded",
            "half": f"{random.uniform(20, 150)} pM",
            "lag": f"{random.uniform(1, 10)} min",
        },
        "sensor": {"position": max(places, key=clearance), "radius": random.choice([0.0, 3.0])},
        "window": {"horizon": "2 h"},
        "output": {"times": [f"{time} min" for time in range(0, 121, 5)]},
        "boundary": {
            "cell": {
                "insulin": {"type": "robin", "rate": rate(-2.5, -1.5)},
                "glucose": {
                    "type": "gated",
                    "closed": state(faster - 3, faster - 2),
                    "open": state(faster - 1.7, faster - 0.3),
                },
            },
            "vessel": {
                "insulin": {"type": "exchange", "rate": rate(faster - 1, faster)},
                "glucose": {"type": "exchange", "rate": rate(faster - 0.5, faster + 0.5)},
            },
        },
        "body": [
            {"group": "vessel", "shape": capillary},
            *({"group": "cell", "shape": {"type": "sphere", "center": c, "radius": r}} for c, r in cells),
        ],
    }
