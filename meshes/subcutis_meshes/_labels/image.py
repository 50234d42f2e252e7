"""A stack of voxels and their size, from a TIFF or HDF5 file."""

import logging
import math
import re
from collections.abc import Sequence
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from subcutis.plugin import Array, InputError, require_memory

MAX_VOXELS = 300_000_000
_BYTES_PER_VOXEL = 24
"""Finding the connected regions holds the image and two arrays of 64-bit numbers."""
_MICROMETRES = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_MICROMETRES |= dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"), 1.0)

Size = tuple[float, ...] | None


def read_stack(path: Path, dataset: str | None) -> tuple[Array, Size]:
    """The voxels, and their size in µm if the file gives it. Both are in the order z, y, x."""
    try:
        voxels, size = (_tiff if path.suffix.lower().startswith(".tif") else _hdf5)(path, dataset)
    except InputError:
        raise
    except Exception as error:  # each codec has its own kind
        remedy = "Run `pip install imagecodecs`" if "imagecodecs" in str(error) else "Copy or export it again"
        raise InputError(f"it cannot be read as a TIFF or HDF5 stack ({error!s:.150}). {remedy}") from None
    is_known = size is not None and len(size) == 3 and all(0 < side < math.inf for side in size)
    return voxels, size if is_known else None


def _check_shape(shape: Sequence[int]) -> None:
    sides, count = " × ".join(map(str, shape)), math.prod(shape)
    if count > MAX_VOXELS:
        raise InputError(f"it has {sides} = {count:,} voxels; the limit is {MAX_VOXELS:,}. Crop or bin it")
    if sum(side > 1 for side in shape) != 3:
        raise InputError(f"it is {sides}, not a stack. Save all slices of the labels' channel at one time")
    require_memory(count * _BYTES_PER_VOXEL, f"a stack of {count:,} voxels", "Crop or bin it")


def _chosen(found: dict[str, Any], dataset: str | None) -> Any:
    if dataset is not None:
        names = [name for name in found if name == dataset.strip("/")]
    else:
        stacks = [name for name in found if sum(side > 1 for side in found[name].shape) > 2] or list(found)
        patterns = (r"(^|/)labels?$", "label|seg|mask", "")
        matches = ([name for name in stacks if re.search(pattern, name, re.I)] for pattern in patterns)
        names = next(filter(None, matches), [])
    if len(names) != 1:
        listed = ", ".join(f"{name!r} {item.shape}" for name, item in list(found.items())[:30]) or "none"
        fault = (
            "it is not clear which dataset holds the labels" if dataset is None else f"it lacks {dataset!r}"
        )
        raise InputError(f'{fault}. Choose one with dataset = "NAME" (--set for `inspect`). It has: {listed}')
    return found[names[0]]


def _hdf5(path: Path, dataset: str | None) -> tuple[Array, Size]:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        item = _chosen({name: file[name] for name in names if getattr(file[name], "shape", None)}, dataset)
        _check_shape(item.shape)
        sizes = [
            o.attrs["element_size_um"] for o in (item, item.parent, file) if "element_size_um" in o.attrs
        ]
        return np.squeeze(item[()]), tuple(map(float, np.ravel(sizes[0]))) if sizes else None


def _tiff(path: Path, dataset: str | None) -> tuple[Array, Size]:
    import tifffile

    # tifffile only logs that a file is cut short, and returns the slices before the cut.
    complaints = BufferingHandler(capacity=10**9)
    logging.getLogger("tifffile").addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as file:
            series = file.series
            if len(series) > 1 and all(s.ndim == 2 and s.shape == series[0].shape for s in series):
                _check_shape((len(series), *series[0].shape))
                voxels, number = np.stack([one.asarray() for one in series]), 0
            else:
                is_named = len({one.name for one in series if one.name}) == len(series)
                one = _chosen({s.name if is_named else str(k): s for k, s in enumerate(series)}, dataset)
                _check_shape(one.shape)
                if one.axes.endswith("YXS") and one.shape[-1] > 1 and one.kind != "shaped":
                    raise InputError("it is a colour picture. Save a stack with one whole number per voxel")
                voxels, number = np.squeeze(one.asarray()), series.index(one)
                if sorted(one.axes) == list("XYZ"):
                    voxels = voxels.transpose([one.axes.index(axis) for axis in "ZYX"])
            for record in complaints.buffer:
                if re.search("invalid page offset|corrupt|missing|failed to read", record.getMessage()):
                    raise ValueError(f"it is damaged or truncated: {record.getMessage()}")
            return voxels, _ome_size(file.ome_metadata, number) if file.ome_metadata else _imagej_size(file)
    finally:
        logging.getLogger("tifffile").removeHandler(complaints)


def _ome_size(metadata: str, number: int) -> Size:
    from xml.etree import ElementTree

    pixels = ElementTree.fromstring(metadata).findall(".//{*}Pixels")[number]
    units = [_MICROMETRES.get(pixels.get(f"PhysicalSize{axis}Unit", "µm"), 0.0) for axis in "ZYX"]
    return tuple(
        float(pixels.get(f"PhysicalSize{a}", 0)) * unit for a, unit in zip("ZYX", units, strict=True)
    )


def _imagej_size(file: Any) -> Size:
    """ImageJ leaves out a spacing of 1, and the units of y and z if they are that of x."""
    notes = file.imagej_metadata or {}
    units = [_MICROMETRES.get(str(notes.get(f"{a}unit", notes.get("unit"))).lower(), 0.0) for a in "zyx"]
    x, y = file.pages.first.resolution
    sides = (abs(float(notes.get("spacing", 1))), 1 / (y or math.inf), 1 / (x or math.inf))
    return tuple(side * unit for side, unit in zip(sides, units, strict=True))
