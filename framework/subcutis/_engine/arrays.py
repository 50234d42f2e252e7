"""Array types."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array of any shape and type."""
Vector = tuple[float, float, float]
"""The coordinates x, y and z, in µm."""
