"""The Laplace transform of sampled data, through a fit by real exponentials."""

import math

import numpy as np

from subcutis._engine.arrays import Array

_RATES_PER_DECADE = 12
"""Neighbouring exponentials are then so alike that the ridge, and not their spacing, limits the fit."""
_OVERSAMPLING = 1.5
"""Samples for each rate, so that the fit cannot swing between them."""
_RIDGE = 2e-6
"""Relative to columns of unit length. It is the fit's accuracy too, a sixth of the contour's by default."""
_SLOWEST, _FASTEST = 0.1, 0.4
"""Times the inverses of the last and the first sample's time: one rate is nearly constant over all samples,
and none has died away before the first."""


def sample_times(first: float, last: float) -> Array:
    """Where to sample data on [0, last] that is smooth on the scale of its age, and of `first`."""
    count = math.ceil(_OVERSAMPLING * _RATES_PER_DECADE * math.log10(last / first + 1)) + _RATES_PER_DECADE
    return first * np.expm1(np.linspace(0, math.log1p(last / first), count))


def envelope(sizes: Array) -> Array:
    """The largest size from each sample on.

    Errors are measured against it. An early burst may be 10⁹ times the tail, whose integral matters
    as much; what comes before a rise does not matter.
    """
    later = np.maximum.accumulate(sizes[::-1])[::-1]
    return np.maximum(later, later[0] * 1e-12 + 1e-300)


def transforms(times: Array, scale: Array, samples: Array, nodes: Array) -> Array:
    """Columns of samples at `times`, relative to `scale` → their transforms. Shape (nodes, columns).

    The fit's poles lie on the negative axis, so the contour that serves the source serves it too.
    """
    slowest, fastest = _SLOWEST / times[-1], _FASTEST / times[1]
    count = math.ceil(_RATES_PER_DECADE * math.log10(fastest / slowest))
    rates = slowest * np.exp(np.linspace(0, math.log(fastest / slowest), count))
    design = np.exp(-np.minimum(np.multiply.outer(times, rates), 200)) * (scale[0] / scale)[:, None]
    norms = np.linalg.norm(design, axis=0)
    # The ridge keeps the amplitudes, and so the fit's growth beyond the samples, within bounds.
    ridge = _RIDGE * np.eye(count, count + samples.shape[1])
    triangle = np.asarray(np.linalg.qr(np.vstack([np.hstack([design / norms, samples]), ridge]), mode="r"))
    amplitudes = np.linalg.solve(triangle[:count, :count], triangle[:count, count:])
    return 1 / np.add.outer(nodes, rates) @ (amplitudes * (scale[0] / norms)[:, None])
