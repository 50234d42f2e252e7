"""Inversion of the Laplace transform for the reference and for plain bempp. It shares no code with subcutis.

It is the trapezoidal rule on the hyperbola of Weideman and Trefethen (2007) for a range of times.
"""

import numpy as np


def inverted(transform, times, count):
    """Shape (values, times), from `count` + 1 calls. Over a decade, the error falls as e^(−count)."""
    times = np.asarray(times)
    angles = np.linspace(np.pi / 4, np.pi / 2, 1000)[1:-1]
    stretches = ((np.pi - 2 * angles) * times.max() / times.min() + 4 * angles - np.pi) / (4 * angles - np.pi)
    spans = np.arccosh(stretches / np.sin(angles))
    best = np.argmax((np.pi - 2 * angles) / spans)
    step, scale = (
        spans[best] / count,
        np.pi * (4 * angles[best] - np.pi) * count / (spans[best] * times.max()),
    )
    phases = 1j * step * np.arange(count + 1) - angles[best]
    nodes, weights = scale * (1 + np.sin(phases)), scale * step / np.pi * np.cos(phases)
    weights[0] /= 2
    return ((np.array([transform(s) for s in nodes]).T * weights) @ np.exp(np.outer(nodes, times))).real
