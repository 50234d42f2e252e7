"""The rows of each section. Short ones come first, so that the long ones find their kernels compiled."""

from pathlib import Path

from benchmarks import answers
from benchmarks.rows import Row, Target

HERE = Path(__file__).parent
PERFUSED = answers.REFERENCES / "tissue" / "perfused-cells.toml"


def job(name, scenario, *options):
    return ["-m", "subcutis", name, scenario, "--json", *options]


def uncached(name, scenario, solver, *options):
    return job(name, scenario, f"--solver={solver}", "--no-cache", *options)


def paper_window(label, solver, *options, **settings):
    arguments = uncached("window", "paper-scaled", solver, *options)
    return Row(f"`window paper-scaled`{label}", arguments, answers.window_error, **settings)


def cells(count, **settings):
    arguments = uncached("window", HERE / "scenarios" / f"tissue-{count}.toml", "adomian")
    return Row(f"`window` on {count:,} cells", arguments, answers.window, **settings)


def first_solve(solver):
    """Loose, so that nearly all of the time is compilation. The default solver runs what a new user would."""
    name, options = ("window", ()) if solver == "adomian" else ("simulate", ["--set=tolerance=0.05"])
    label = f"the first solve after installing, `{solver}`"
    return Row(label, uncached(name, "paper-scaled", solver, *options), target=Target(2), start="installed")


def simulate(solver, tolerance, repeats):
    arguments = uncached("simulate", "paper-scaled", solver, f"--set=tolerance={tolerance}")
    label = f"`simulate paper-scaled`, `{solver}`, tolerance {tolerance}"
    return Row(label, arguments, answers.sensor_error("paper-scaled"), repeats)


def perfused(solver, repeats):
    describe = answers.sensor_error("tissue/perfused-cells", of="swing")
    return Row(
        f"`simulate perfused-cells`, `{solver}`", uncached("simulate", PERFUSED, solver), describe, repeats
    )


def further_injections(name, scenario, solver):
    arguments = [HERE / "further_injections.py", scenario, solver]
    return Row(f"50 further injection times, `{name}`, `{solver}`", arguments, answers.each_injection, 3)


def long_sweep(solver, workers):
    """Each point has a mesh of its own. They are all much the same size, so any growth is a leak."""
    count = 300 if solver == "adomian" else 40  # so that starting up is a small part of the run
    radii = ",".join(f"{5 + number / 5000:g}" for number in range(count))
    options = f"--vary=body.rx.shape.radius={radii}", f"--workers={workers}", "--set=tolerance=0.02"
    label = f"`sweep` over the radius in `channel`, `{solver}`, {workers} worker{'s' * (workers > 1)}"
    return Row(label, uncached("sweep", "channel", solver, *options), answers.memory_growth)


_HUNDRED_POINTS = (
    "--vary=window.threshold=2.9 mM,3.0 mM,3.1 mM,3.2 mM,3.3 mM",
    "--vary=gate.delay=6 min,9 min,12 min,15 min,18 min",
    "--vary=glucose.meal.duration=15 min,20 min,25 min,30 min",
)

SECTIONS = {
    "targets": [
        paper_window("", "adomian", repeats=7, target=Target(2)),
        Row(
            "`window paper-scaled`, from the cache",
            job("window", "paper-scaled"),
            answers.window_error,
            repeats=7,
            target=Target(2),
            start="cached",
        ),
        paper_window(
            ", tolerance 0.00125", "adomian", "--set=tolerance=0.00125", repeats=3, target=Target(3)
        ),
        Row("`window adipose`", uncached("window", "adipose", "adomian"), answers.window, 3, Target(2.5)),
        paper_window(", `bem`", "bem", target=Target(3)),
        *map(first_solve, ("adomian", "bem", "fem", "particles")),
        cells(10, repeats=3),
        cells(100),
        cells(1000, target=Target(3, no_more_memory=True)),
        Row(
            "`compare adipose`, `adomian` and `bem`",
            job("compare", "adipose", "--solvers=adomian,bem", "--no-cache"),
            answers.agreement,
            target=Target(minutes=15, gigabytes=12),
        ),
        cells(10_000, target=Target(minutes=45, gigabytes=16), limit=5400),
    ],
    "solvers": [
        Row("`subcutis --help`", ["-m", "subcutis", "--help"], repeats=7),
        *(simulate("adomian", tolerance, 3) for tolerance in (0.02, 0.005, 0.00125)),
        simulate("bem", 0.005, 1),
        simulate("fem", 0.005, 3),
        simulate("particles", 0.005, 3),
        paper_window(", `fem`", "fem"),
        paper_window(", `particles`", "particles"),
        further_injections("paper-scaled", "paper-scaled", "adomian"),
        Row(
            "`sweep` over threshold, delay and meal",
            uncached("sweep", "paper-scaled-medium-gi", "adomian", *_HUNDRED_POINTS),
            answers.points,
            repeats=3,
        ),
    ],
    "tissue": [
        perfused("adomian", 3),
        perfused("fem", 3),
        perfused("bem", 1),
        *(further_injections("perfused-cells", PERFUSED, solver) for solver in ("adomian", "fem")),
        Row("`window fat`", uncached("window", "fat", "fem"), answers.window, 3),
        Row("`region fat`, 20 times by 20 doses", uncached("region", "fat", "fem"), answers.safest_dose),
    ],
    "memory": [
        *(long_sweep(solver, 1) for solver in ("adomian", "bem", "fem", "particles")),
        long_sweep("adomian", 2),
    ],
}
