"""Built-in shapes and mesh formats."""

from subcutis.plugin import Shape, hookimpl
from subcutis_meshes.primitives import Capsule, Ellipsoid, Sphere


@hookimpl
def subcutis_shapes() -> list[type[Shape]]:
    return [Sphere, Ellipsoid, Capsule]
