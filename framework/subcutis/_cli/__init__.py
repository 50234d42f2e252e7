"""The `subcutis` command. Its modules import the jobs only when one runs, to keep `--help` quick."""

import gc
import os
import sys
from collections.abc import Sequence

import typer

from subcutis._cli import catalogue, jobs, meshes
from subcutis._cli.terminal import answering, reporting
from subcutis._files import set_matplotlib_folder
from subcutis._version import VERSION

_COMMANDS = (
    jobs.window,
    jobs.simulate,
    jobs.solve,
    jobs.compare,
    jobs.sweep,
    jobs.region,
    jobs.sensitivity,
    jobs.snapshot,
    jobs.reproduce,
    meshes.mesh,
    meshes.inspect,
    catalogue.plugins,
    catalogue.example,
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"subcutis {VERSION}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_version, help="Print the version and exit."),
) -> None:
    """Diffusion of any molecule among cells, and the insulin injection window that follows from it.

    A research model, not dosing advice. Start with: subcutis window paper-scaled
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    # Without rich's formatting the help prints in half the time, and brackets in it stay text.
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
    app.callback()(_root)
    # Typer looks into every command that it is given, so it gets only the one that is asked for.
    asked = [command for command in _COMMANDS if command.__name__ in arguments[:1]]
    for command in asked or _COMMANDS:
        app.command()(answering(command))
    try:
        with reporting():
            typer.main.get_command(app).main(list(arguments), prog_name="subcutis")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A terminal that lacks ± or µ must not cost the user the result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    set_matplotlib_folder()
    # Importing Numba makes many lasting objects, and searching them for cycles slows a quick job.
    gc.set_threshold(100_000)
    # pydantic would search every installed package for its own plugins, which only observe it.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # OpenBLAS's idle threads spin for 2²⁸ cycles after each product, on the cores that our own threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if "--no-cache" in sys.argv:  # there will be meshing, so gmsh loads on another core during our imports
        from subcutis._engine.geometry.gmsh_session import start_worker

        start_worker()
    code = run(sys.argv[1:])
    gc.freeze()
    # Libraries may still print while the interpreter shuts down.
    os.dup2(2, 1)
    sys.exit(code)
