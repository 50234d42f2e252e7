"""From terms on the contour to values in time."""

from collections.abc import Sequence

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.release import Release
from subcutis.laplace._contour import Contour, enclosing
from subcutis.laplace._switching import Term

_ONSET_POWERS = (0.5, 8)
"""A membrane that turns absorbing takes up √t, and nothing starts faster. Above 8 it is nil."""


def superpose(contour: Contour, terms: Sequence[Term], transforms: Sequence[Array], times: Array) -> Array:
    """The sum of the terms, shape (times, outputs). `transforms` has each term's (nodes, outputs)."""
    result = np.zeros((len(times), transforms[0].shape[1]))
    bounds = [*np.searchsorted(times, [term.start for term in terms], side="right"), len(times)]
    # Carrying one sum from start to start keeps the cost linear in the number of terms.
    carried, now = np.zeros_like(transforms[0]), terms[0].start
    for term, transform, begin, end in zip(terms, transforms, bounds, bounds[1:], strict=False):
        carried = carried * np.exp(contour.nodes * (term.start - now))[:, None] + transform
        now = term.start
        result[begin:end] += (contour.kernel(times[begin:end] - now) @ carried).real
        young = slice(begin, np.searchsorted(times, now + contour.first))
        if term.is_switch and young.start < young.stop:
            result[young] += _onset_correction(contour, transform, times[young] - now)
    return result


def _onset_correction(contour: Contour, transform: Array, ages: Array) -> Array:
    """Just after a switch the contour is too short, and a term grows as a power of its age."""
    first, second = contour.invert(transform, contour.first * np.array([1.0, 2.0]))
    with np.errstate(all="ignore"):
        power = np.clip(np.nan_to_num(np.log2(second / first), nan=1.0), *_ONSET_POWERS)
    return first * (ages[:, None] / contour.first) ** power - contour.invert(transform, ages)


def decaying_kernels(contour: Contour, decay: float, release: Release, times: Array) -> tuple[Array, Array]:
    """Kernels (times, nodes) that turn a response without degradation into one with it, and its integral.

    The response to an impulse is a sum of exponentials e^((node − decay) t). Each is convolved with
    the release on a second contour, which costs no solve.
    """
    outer = enclosing(contour)
    nodes = np.concatenate([outer.nodes, outer.nodes.conj()])
    poles = contour.weights / np.subtract.outer(nodes, contour.nodes - decay)
    upper = np.zeros((len(times), len(outer.nodes)), dtype=complex)
    pulses = sorted(release.pulses, key=lambda pulse: pulse.start)
    bounds = [*np.searchsorted(times, [pulse.start for pulse in pulses], side="right"), len(times)]
    # As in `superpose`, one sum is carried from start to start.
    carried, now = np.zeros_like(outer.nodes), 0.0
    for pulse, begin, end in zip(pulses, bounds, bounds[1:], strict=False):
        if begin == len(times):
            break
        carried = carried * np.exp(outer.nodes * (pulse.start - now)) + pulse.transform(outer.nodes) / 2
        now = pulse.start
        upper[begin:end] = outer.kernel(times[begin:end] - now) * carried
    convolved = np.hstack([upper, upper.conj()])
    return convolved @ poles, convolved / nodes @ poles
