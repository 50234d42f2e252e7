"""Which of meshio's readers takes a file, and which other files belong to it."""

import re
from pathlib import Path

MESHIO = {
    suffix: reader
    for reader, suffixes in {
        "abaqus": "inp",
        "avsucd": "avs",
        "cgns": "cgns",
        "dolfin": "xml",
        "exodus": "e exo ex2",
        "flac3d": "f3grid",
        "h5m": "h5m",
        "hmf": "hmf",
        "mdpa": "mdpa",
        "med": "med",
        "medit": "mesh meshb",
        "nastran": "bdf fem nas",
        "netgen": "vol vol.gz",
        "permas": "post post.gz dato dato.gz",
        "su2": "su2",
        "tecplot": "dat tec",
        "tetgen": "ele node",
        "ugrid": "ugrid",
        "wkt": "wkt",
        "xdmf": "xdmf xmf",
    }.items()
    for suffix in suffixes.split()
}
"""Listed here so that meshio need not be imported until a file is read."""


def suffix_of(path: Path) -> str:
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower().removeprefix(".")


def companions(path: Path) -> list[Path]:
    reader = MESHIO.get(suffix_of(path))
    if reader == "tetgen":
        return [path.with_suffix(".node"), path.with_suffix(".ele")]
    if reader == "dolfin":
        return sorted(file for file in path.parent.glob("*.xml") if file.name.startswith(f"{path.stem}_"))
    patterns = {
        "xdmf": r'Format="HDF"[^>]*>\s*([^<:]+):',
        "abaqus": r'(?mi)^\*INCLUDE.*=\s*"?([^"\n]*[^"\s])',
    }
    if reader in patterns:
        names = re.findall(patterns[reader], path.read_text("utf-8", "replace"))
        return [path.parent / name for name in dict.fromkeys(names)]
    return []
