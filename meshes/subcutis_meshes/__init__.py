"""Built-in shapes and mesh formats.

Every run imports the modules that define the shapes' keys. So each imports its meshing only when it is used.
"""

from subcutis.plugin import MeshFormat, Shape, hookimpl
from subcutis_meshes._cells import Adipocyte, RedCell
from subcutis_meshes._files.formats import FORMATS
from subcutis_meshes._files.shape import File
from subcutis_meshes._labels.shape import LabelImage, Labels
from subcutis_meshes._primitives import Capsule, Ellipsoid, Sphere
from subcutis_meshes._tissue.shape import Tissue
from subcutis_meshes._vessel import Vessel


@hookimpl
def subcutis_shapes() -> list[type[Shape]]:
    return [Sphere, Ellipsoid, Capsule, Adipocyte, RedCell, Vessel, Tissue, File, Labels]


@hookimpl
def subcutis_mesh_formats() -> list[type[MeshFormat]]:
    return [*FORMATS, LabelImage]
