"""The keys of shape `file`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, TypeAdapter, ValidationError

from subcutis.plugin import Angle, InputError, InputFile, Length, Parameters, Point
from subcutis_meshes._files.suffixes import companions

_SHIPPED = "example:"


def _shipped(path: Any) -> Any:
    """So that a printed example runs from any folder."""
    if isinstance(path, str) and path.startswith(_SHIPPED):
        return str(files("subcutis") / "examples" / path.removeprefix(_SHIPPED))
    return path


def micrometres(unit: str) -> float:
    try:
        return TypeAdapter(Length).validate_python(f"1 {unit}")
    except ValidationError:
        raise InputError('expected the unit of the file\'s coordinates, such as "um", "nm" or "m"') from None


def _known(unit: str) -> str:
    micrometres(unit)
    return unit


def _per_axis(scale: Any) -> Any:
    return (scale,) * 3 if isinstance(scale, int | float) else scale


_Factor = Annotated[float, Field(ge=1e-12, le=1e12, strict=True)]


class FileKeys(Parameters):
    path: Annotated[InputFile, BeforeValidator(_shipped)]
    """The mesh file, relative to the scenario. Its suffix chooses the format. `example:NAME` is a file that
    is shipped with the examples.
    """
    unit: Annotated[str, AfterValidator(_known)]
    """The unit of the file's coordinates, such as "nm", "um", "mm" or "m"."""
    scale: Annotated[tuple[_Factor, _Factor, _Factor], BeforeValidator(_per_axis)] = (1.0, 1.0, 1.0)
    """A factor on the coordinates, or one for each of x, y and z. It acts about the file's origin."""
    rotation: tuple[Angle, Angle, Angle] = (0.0, 0.0, 0.0)
    """Three right-handed angles in degrees, by which the bodies are turned about the file's x, y and z axes
    in that order, after `scale`.
    """
    position: Point | None = None
    """Where the centre of volume of all the file's bodies goes. Left out, they keep the file's coordinates,
    so that files which share a frame stay in register.
    """
    cap: StrictBool = False
    """Whether to close open ends, such as those of a cut vessel. A cap has its body's boundary type."""
    remesh: StrictBool = True
    """Whether to make new triangles whose size follows `tolerance`. If not, the solvers get the file's own,
    and the error estimates leave out the error of those.
    """

    @property
    def files(self) -> list[Path]:
        """All that the bodies are read from. Stored results are keyed on these."""
        return [self.path, *companions(self.path)]
