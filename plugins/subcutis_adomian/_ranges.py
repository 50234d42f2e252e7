"""Consecutive ranges of an array."""

from collections.abc import Sequence

import numpy as np

from subcutis.plugin import Array


def slices(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def batches(count: int) -> list[slice]:
    """Of rows, few enough that their integrals at all wavenumbers take little memory."""
    return [slice(begin, begin + 256) for begin in range(0, count, 256)]


def indices(parts: Sequence[slice]) -> Array:
    return np.concatenate([np.zeros(0, dtype=int), *(np.arange(part.start, part.stop) for part in parts)])
