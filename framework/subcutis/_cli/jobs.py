"""The commands that solve a scenario or a problem."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from subcutis._cli import options
from subcutis._cli.terminal import Answer
from subcutis._defaults import DEFAULT_COMPARED, DEFAULT_OPTIMIZER
from subcutis._errors import InputError

if TYPE_CHECKING:
    from subcutis._output.result import Result

R = TypeVar("R", bound="Result")


def _answer(
    kind: type[R],
    work: Callable[[], R],
    out: Path | None,
    overwrite: bool,
    failed: Callable[[R], object] = lambda _: False,
) -> Answer:
    from subcutis._output.saving import check_folder, save

    if out is not None:
        check_folder(out.expanduser(), kind, overwrite)
    result = work()
    data, text, code = result.as_dict(), result._summary().text(), int(bool(failed(result)))
    if out is None:
        return Answer(data, text, code)
    try:
        report = save(result, out, overwrite=overwrite)
    except Exception:
        # A full disk must not cost the answer too.
        print(text, file=sys.stderr)
        raise
    return Answer(data | {"report": str(report)}, f"{text}\n\nData, figures and report: {report}", code)


def window(
    scenario: options.ScenarioName,
    solver: options.SolverName = None,
    optimizer: options.OptimizerName = DEFAULT_OPTIMIZER,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Find the injection times that keep glucose under the threshold, and above the floor."""
    from subcutis._jobs.window import job
    from subcutis._jobs.window.result import Window

    loaded = options.scenario_from(scenario, settings)
    return _answer(
        Window,
        lambda: job.find_window(loaded, solver=solver, optimizer=optimizer, cache=not no_cache),
        out,
        overwrite,
    )


def simulate(
    scenario: options.ScenarioName,
    solver: options.SolverName = None,
    inject: options.Inject = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Compute the sensor curve, uptake and gate times."""
    from subcutis._jobs.simulate import job
    from subcutis._jobs.simulate.result import Run

    loaded = options.scenario_from(scenario, settings)
    return _answer(
        Run,
        lambda: job.simulate(loaded, solver=solver, inject=inject, cache=not no_cache),
        out,
        overwrite,
    )


def solve(
    problem: Annotated[
        str, typer.Argument(metavar="PROBLEM", help="A TOML file with [field], or an example.")
    ],
    solver: options.SolverName = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Compute the concentration and uptake of any molecule."""
    from subcutis._jobs.solve import job
    from subcutis._jobs.solve.result import Solution

    loaded = options.scenario_from(problem, settings)
    return _answer(Solution, lambda: job.solve(loaded, solver=solver, cache=not no_cache), out, overwrite)


def compare(
    scenario: options.ScenarioName,
    solvers: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...",
            help=f"By default {','.join(DEFAULT_COMPARED)}, or with walls the two that suit them best.",
        ),
    ] = None,
    orders: Annotated[
        str | None, typer.Option(metavar="0,1,...", help="Add these partial sums of the series.")
    ] = None,
    inject: options.Inject = None,
    optimizer: options.OptimizerName = DEFAULT_OPTIMIZER,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Check solvers against each other; exit 1 if they disagree."""
    from subcutis._jobs.compare import job
    from subcutis._jobs.compare.result import Comparison

    loaded = options.scenario_from(scenario, settings)
    names = None if solvers is None else options.listed("--solvers", solvers)
    numbers = options.counts("--orders", orders) or ()

    def work() -> Comparison:
        return job.compare(
            loaded, solvers=names, orders=numbers, inject=inject, optimizer=optimizer, cache=not no_cache
        )

    return _answer(Comparison, work, out, overwrite, lambda comparison: not comparison.agree)


def sweep(
    scenario: options.ScenarioName,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2,...", help="As in 'gate.delay=5 min,10 min'. Repeatable.")
    ],
    solver: options.SolverName = None,
    optimizer: options.OptimizerName = DEFAULT_OPTIMIZER,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default, as many as pay.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler.")
    ] = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Find a scenario's window, or solve a problem, over a grid of values.

    The same command resumes an interrupted sweep, unless --no-cache is given. Exit 1 if any point failed.
    """
    from subcutis._engine.overrides import parse_value
    from subcutis._jobs.sweep import job
    from subcutis._jobs.sweep.result import Sweep

    # dask logs a traceback when it loses its scheduler, which the job reports in one line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    loaded, grid = options.scenario_from(scenario, settings), {}
    for key, text in (options.assignment("--vary", entry) for entry in vary):
        if key in grid:
            raise InputError(f"--vary names {key} twice. Give all its values in one, separated by commas")
        grid[key] = [parse_value(value) for value in options.listed("--vary", text)]

    def work() -> Sweep:
        return job.sweep(
            loaded,
            grid,
            solver=solver,
            optimizer=optimizer,
            workers=workers,
            scheduler=scheduler,
            cache=not no_cache,
        )

    return _answer(job.result_type(loaded), work, out, overwrite, lambda result: result.failed)


def region(
    scenario: options.ScenarioName,
    doses: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="As in '1 U,4 U'. By default 0.1 to 2 times insulin.amount."),
    ] = None,
    points: Annotated[
        str, typer.Option(metavar="N|TIMES,DOSES", help="How many along both axes, or along each.")
    ] = "20",
    solver: options.SolverName = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Map the safe injection times and doses, and find the safest."""
    from subcutis._jobs.region import job
    from subcutis._jobs.region.result import Region

    loaded = options.scenario_from(scenario, settings)
    ends = None if doses is None else options.listed("--doses", doses)
    counts = options.counts("--points", points) or ()
    return _answer(
        Region,
        lambda: job.region(loaded, doses=ends, points=counts, solver=solver, cache=not no_cache),
        out,
        overwrite,
    )


def sensitivity(
    scenario: options.ScenarioName,
    parameters: Annotated[
        list[str], typer.Option(metavar="KEY,KEY,...", help="As in insulin.amount,gate.lag. Repeatable.")
    ],
    step: Annotated[float, typer.Option(metavar="SHARE", help="The relative change, up and down.")] = 0.05,
    solver: options.SolverName = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Rank parameters by how far they move the window's edges."""
    from subcutis._jobs.sensitivity import job
    from subcutis._jobs.sensitivity.result import Sensitivity

    loaded = options.scenario_from(scenario, settings)
    keys = [key for entry in parameters for key in options.listed("--parameters", entry)]
    return _answer(
        Sensitivity,
        lambda: job.sensitivity(loaded, keys, step=step, solver=solver, cache=not no_cache),
        out,
        overwrite,
    )


def snapshot(
    scenario: options.ScenarioName,
    at: Annotated[
        str, typer.Option("--at", "--times", metavar="T1,T2,...", help="Times, as in '10 min,30 min'.")
    ],
    species: Annotated[str, typer.Option(metavar="glucose|insulin", help="The molecule to map.")] = "glucose",
    plane: Annotated[
        str | None, typer.Option(metavar="AXIS=VALUE", help="As in z=0. By default, z at the source.")
    ] = None,
    grid: Annotated[bool, typer.Option("--grid", help="Fill the whole box, not only the plane.")] = False,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="Along the longest side: 101, or 32 with --grid.")
    ] = None,
    box: Annotated[
        str | None,
        typer.Option(
            metavar="X0,X1,Y0,Y1,Z0,Z1", help="In length_unit, or with units. By default, around everything."
        ),
    ] = None,
    solver: options.SolverName = None,
    inject: options.Inject = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Map the concentration in space, and the uptake of each triangle.

    With --out it writes pictures, and VTU files for ParaView.
    """
    from subcutis._jobs.snapshot import job
    from subcutis._jobs.snapshot.result import Maps

    loaded = options.scenario_from(scenario, settings)
    times, corners = options.listed("--at", at), None if box is None else options.listed("--box", box)

    def work() -> Maps:
        return job.snapshot(
            loaded,
            times,
            species=species,
            plane=plane,
            grid=grid,
            points=points,
            box=corners,
            solver=solver,
            inject=inject,
            cache=not no_cache,
        )

    return _answer(Maps, work, out, overwrite)


def reproduce(
    out: options.Out = Path("results/paper"),
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
    as_json: options.Json = False,
) -> Answer:
    """Compute the paper's figures and its Table III."""
    from subcutis._jobs.reproduce import job
    from subcutis._jobs.reproduce.result import Reproduction

    return _answer(Reproduction, lambda: job.reproduce(cache=not no_cache), out, overwrite)
