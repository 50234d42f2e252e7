import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis._engine.kernels import standalone
from subcutis._output.words import duration, measured, span
from subcutis.plugin import MILLIMOLAR
from support import stand_in

PEAK = stand_in.free_space(2.5e14, 600, 36000**0.5, 10.0) / MILLIMOLAR


def test_simulate_gives_the_documented_keys(command):
    answer = command("simulate tiny.toml --solver exact --json --inject", "4 s").json
    assert answer["open_s"] == {"cell": [[9.0, 29.0]]}
    assert answer["activation_s"] == {"cell": stand_in.ACTIVATION}
    for values in (answer["glucose_mM"], answer["glucose_error_mM"], answer["insulin_absorbed"]["cell"]):
        assert len(values) == len(answer["time_s"])


def test_never_injecting_gives_the_free_curve(command):
    answer = command("simulate tiny.toml --solver exact --json --inject never").json
    assert answer["peak_mM"] == pytest.approx(PEAK, rel=1e-4)
    assert answer["open_s"] == {"cell": []}


def test_window_summary_has_both_units_errors_and_the_notice(command):
    ran = command("window tiny.toml --solver exact")
    assert ran.code == 0
    for part in ("Injection window:", "4 mM (72.06 mg/dL)", f"{PEAK:.3f}", "±", "not dosing advice"):
        assert part in ran.out


def test_set_changes_the_scenario(command):
    answer = command("window tiny.toml --solver exact --json --set", "window.threshold=5 mM").json
    assert (answer["status"], answer["intervals_s"]) == ("not-needed", [[-30, 30]])


def test_json_is_alone_on_standard_output_of_a_real_process(command):
    script = (
        "import atexit, sys; sys.path.insert(0, sys.argv.pop(1)); atexit.register(print, 'at exit')\n"
        "from support.stand_in import Chatty; from subcutis.plugin import registered\n"
        "from subcutis._cli import main\n"
        "with registered(Chatty): main()"
    )
    line = ["window", "tiny.toml", "--solver", "chatty", "--json"]
    ran = subprocess.run(
        [sys.executable, "-c", script, Path(stand_in.__file__).parents[1], *line],
        capture_output=True,
        text=True,
        check=True,
    )
    assert json.loads(ran.stdout)["warnings"] == list(stand_in.Chatty.caveats)
    for noise in ("from Python", "from a descriptor", "from C", "at exit"):
        assert noise in ran.stderr
    assert ran.stderr.count("Warning: Mind the [bold]gap[/bold].") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("window missing.toml", "neither a scenario file nor a shipped example"),
        ("window tiny.toml --solver exakt", "Did you mean 'exact'?"),
        ("window tiny.toml --set gate.delay", "expected KEY=VALUE"),
        ("window tiny.toml --set gate.delay=5", "the unit is missing"),
        ("window tiny.toml --colour", "No such option"),
        ("simulate tiny.toml --inject soon", "inject = 'soon'"),
        ("example papr", "Did you mean 'paper'?"),
        ("compare tiny.toml --solvers exact", "two or more"),
        ("compare tiny.toml --solvers exact,exact", "two or more different"),
        ("compare tiny.toml --solvers exact,nothing", "unknown solver"),
        ("compare tiny.toml --solvers exact,other --orders one", "whole numbers"),
        ("compare tiny.toml --solvers exact,other --orders -1", "order"),
        ("sweep tiny.toml --vary gate.dely=1s,2s", "Did you mean 'delay'?"),
        ("sweep tiny.toml --vary gate.delay=1s,,2s", "separated by commas"),
        ("sweep tiny.toml --vary gate.delay=1s,1s", "twice"),
        ("sweep tiny.toml --vary gate.delay=1s --vary gate.delay=2s", "twice"),
        ("sweep tiny.toml --vary gate.molecules=1,nan", "finite"),
        ("sweep tiny.toml --vary gate.delay=1s --workers 0", "1 or more"),
        ("snapshot tiny.toml --at 2h", "no later than window.horizon"),
        ("snapshot tiny.toml --at 5s --plane w=0", "expected x, y or z"),
        ("snapshot tiny.toml --at 5s --box 1,0,0,1,0,1", "x0,x1"),
        ("snapshot tiny.toml --at 5s --species insulin --inject never", "nothing is injected"),
        ("snapshot tiny.toml --at 5s --grid --points 2000 --box 0,1,0,1,0,1", "memory"),
    ],
)
def test_bad_input_exits_2_before_any_solve(command, stand_ins, line, message):
    ran = command(line, "--json")
    assert (ran.code, ran.out, stand_ins["prepare"]) == (2, "", 0)
    assert message in ran.err
    assert "Traceback" not in ran.err


@pytest.mark.parametrize(("diffusion", "message"), [(601, "no convergence"), (602, "unexpected KeyError")])
def test_a_failed_solve_exits_1_and_writes_nothing(command, diffusion, message):
    ran = command(
        "window tiny.toml --solver fragile --out new/run --set", f"glucose.diffusion={diffusion} um^2/s"
    )
    assert (ran.code, ran.out) == (1, "")
    assert message in ran.err
    assert "Traceback" not in ran.err
    assert not Path("new").exists()


def test_every_example_prints_a_scenario_that_loads_from_elsewhere(command):
    for name in command("example --json").json["examples"]:
        Path("copy.toml").write_text(command("example", name).out, encoding="utf-8")
        assert subcutis.load("copy.toml").resolved() == subcutis.load(name).resolved()


def test_plugins_lists_guests_with_their_parameters(command):
    solvers = {entry["name"]: entry for entry in command("plugins --json").json["plugins"]["solver"]}
    assert "seed" in solvers["noisy"]["parameters"]
    assert "bracket" in command("plugins").out


def _loaded_by(code):
    script = f"import sys; {code}; print(*sys.modules, file=sys.stderr)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(ran.stderr.split())


def test_help_and_plain_jobs_load_nothing_heavy():
    assert not _loaded_by("from subcutis._cli import run; run(['--help'])") & {"numpy", "pydantic", "rich"}
    loaded = _loaded_by("import subcutis._output.saving, subcutis._output.summary")
    assert not loaded & {"matplotlib", "xarray", "pandas", "loky", "distributed", "meshio", "numba"}


def test_a_small_window_imports_no_compiler_and_a_cached_one_no_meshing(tmp_path, monkeypatch):
    """Each of these imports takes longer than the work that is left."""
    monkeypatch.setenv("SUBCUTIS_CACHE", str(tmp_path))
    subcutis.find_window("paper-scaled", cache=False)  # its kernels are now on the disk
    code = "from subcutis._cli import run; assert not run(['window', 'paper-scaled'])"
    solved, cached = _loaded_by(code), _loaded_by(code)
    heavy = {
        "scipy",
        "pint",
        "rich",
        "matplotlib",
        "subcutis.laplace._reduced",
        "subcutis_meshes._tissue.cube",
    }
    assert "subcutis.laplace" in solved
    assert not solved & (heavy | {"numba"} if standalone.IS_SUPPORTED else {"pint", "matplotlib"})
    meshing = {"cloudpickle", "subcutis._engine.geometry.index", "subcutis_meshes._fitting"}
    assert not cached & (heavy | meshing | {"numba", "llvmlite", "subcutis.laplace"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (measured(3.58591, 0.01103), "3.586 ± 0.012"),
        (measured(3.58591, 1e-12), "3.5859 ± 0.0001"),
        (measured(-1e-5, 0.2), "0.00 ± 0.20"),
        (measured(2.8651e16, 1.7e14), "(2.865 ± 0.017)e+16"),
        (duration(0.0119), "11.9 ms"),
        (span((-2418, 30), (6, 6)), "-40.30 ± 0.10 min to 0.50 ± 0.10 min"),
        (span((120, np.inf)), "2 min to the end"),
    ],
)
def test_numbers_never_show_less_error_than_they_have(text, expected):
    assert text == expected
