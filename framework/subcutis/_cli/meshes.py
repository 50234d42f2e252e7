"""The commands that write and check mesh files."""

from pathlib import Path
from typing import Annotated, Any

import typer

from subcutis._cli import options
from subcutis._cli.terminal import Answer


def mesh(
    scenario: options.ScenarioName,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .msh, .vtu or .stl file.")
    ],
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> Answer:
    """Write a scenario's surfaces to a mesh file, in µm."""
    from subcutis._jobs.mesh import measures, mesh

    bodies = measures(mesh(options.scenario_from(scenario, settings), output, overwrite=overwrite).bodies)
    text = f"{_table(bodies)}\n\nWrote {output}, with lengths in µm."
    return Answer({"path": str(output), "length_unit": "um", "bodies": bodies}, text)


def inspect(
    path: Annotated[
        Path, typer.Argument(metavar="MESHFILE", help="A mesh file, or a label image in TIFF or HDF5.")
    ],
    cap: Annotated[bool, typer.Option("--cap", help="Close open ends, as `cap = true` does.")] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of shape `labels`, as in dataset=cells."),
    ] = None,
    as_json: options.Json = False,
) -> Answer:
    """Check and measure a mesh file or a label image."""
    from subcutis._jobs.mesh import inspect

    data = inspect(path, cap=cap, set=options.values_from(settings)).as_dict()
    unit = {"um": "µm", "voxel": "voxels"}.get(data.get("length_unit", ""), "the file's units")
    sections = [f"{path}, in {unit}", _table(data["bodies"])]
    for title, lines in (("Repairs", data["repairs"]), ("Faults, which prevent solving", data["faults"])):
        if lines:
            sections.append("\n  ".join([f"{title}:", *lines]))
    if not data["faults"]:
        sections.append("Every body is closed and clear of itself and the others.")
    return Answer(data, "\n\n".join(sections))


def _table(bodies: list[dict[str, Any]]) -> str:
    from subcutis._output.words import table

    rows = [["body", "group", "triangles", "area", "volume", "size"]]
    for body in bodies:
        size = " × ".join(f"{side:.4g}" for side in body["size"])
        numbers = [f"{body['triangles']:,}", f"{body['area']:.6g}", f"{body['volume']:.6g}", size]
        rows.append([body["name"], body["group"] or "-", *numbers])
    if len(bodies) > 1:
        triangles, area, volume = (sum(b[key] for b in bodies) for key in ("triangles", "area", "volume"))
        rows.append([f"all {len(bodies)}", "", f"{triangles:,}", f"{area:.6g}", f"{volume:.6g}", ""])
    return table(rows)
