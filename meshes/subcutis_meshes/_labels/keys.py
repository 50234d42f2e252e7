"""The keys that say how an image is read."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from subcutis.plugin import Length, Parameters


def _per_axis(size: Any) -> Any:
    return (size,) * 3 if isinstance(size, int | float | str) else size


class LabelKeys(Parameters):
    voxel_size: Annotated[tuple[Length, Length, Length] | None, BeforeValidator(_per_axis)] = None
    """Along x, y and z, where x runs along the image's rows and z through the stack."""
    dataset: str | None = None
    gap: Length | None = None
    background: Annotated[int, Field(strict=True)] = 0
    min_voxels: Annotated[int, Field(ge=1, strict=True)] = 20
