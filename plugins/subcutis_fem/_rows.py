"""What the kernels on sparse rows share.

No kernel of this package allocates or calls NumPy, since each such call would add to the first compilation.
"""

import numpy as np

from subcutis import plugin
from subcutis.plugin import Array

kernel = plugin.kernel(nogil=True, error_model="numpy", _nrt=False)
_inline = plugin.kernel(forceinline=True, _nrt=False)


@_inline
def row_sum(indices: Array, data: Array, vector: Array, start: int, stop: int) -> float:
    total = 0.0
    # Unsigned indices spare the test for negative ones. With fastmath this is slower: rows are short.
    for k in range(np.uint32(start), np.uint32(stop)):
        total += data[k] * vector[np.uint32(indices[k])]
    return total


@_inline
def place_of(value: int, ascending: Array, start: int, stop: int) -> int:
    """Where `ascending[start:stop]` holds the value."""
    while stop - start > 1:
        middle = (start + stop) >> 1
        start, stop = (middle, stop) if ascending[middle] <= value else (start, middle)
    return start
