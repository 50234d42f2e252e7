"""The keys of shape `file`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, TypeAdapter, ValidationError

from subcutis.plugin import InputError, InputFile, Length, Parameters, Point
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
    unit: Annotated[str, AfterValidator(_known)]
    scale: Annotated[tuple[_Factor, _Factor, _Factor], BeforeValidator(_per_axis)] = (1.0, 1.0, 1.0)
    rotation: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Degrees about x, then y, then z."""
    position: Point | None = None
    """Where the bodies' centre of volume goes. Without it they keep the file's coordinates."""
    cap: StrictBool = False
    remesh: StrictBool = True

    @property
    def files(self) -> list[Path]:
        """All that the bodies are read from. Stored results are keyed on these."""
        return [self.path, *companions(self.path)]
