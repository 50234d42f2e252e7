"""The problem that every solver and peer is given, in µm and s. It imports nothing, so any Python reads it.

One impulse is released at the origin, among four spheres whose membranes take up rate × concentration.
The answer is the share of the molecules that each sphere has taken up by each time.
"""

DIFFUSION = 100.0
RATE = 20.0
"""With rate × radius / diffusion near one, neither the membrane nor diffusion alone sets the uptake."""
SPHERES = (
    ((9.0, 0.0, 0.0), 5.0),
    ((-3.0, 9.0, 1.0), 4.0),
    ((-6.0, -7.0, 6.0), 6.0),
    ((1.0, -2.0, -9.0), 4.0),
)
"""Centres and radii."""
TIMES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
