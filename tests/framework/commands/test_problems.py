"""The commands on a problem for the engine alone."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.special import erfc

import subcutis
from subcutis.plugin import MILLIMOLAR, Nonlinear, registered
from support import channel, stand_in


@pytest.fixture
def command(command):
    Path("two.toml").write_text(tomli_w.dumps(channel.problem()))
    return command


def test_solve_prints_saves_and_opens_again(command):
    name = "=<b>$x$"
    ran = command("solve two.toml --json --out out --set", f"probe.near.name='{name}'")
    assert (ran.code, ran.err) == (0, "")
    data = subcutis.load_result("out")
    assert data["absorbed"].sel(body="rx").values.tolist() == ran.json["absorbed"]["rx"]
    assert data["concentration_mM"].sel(probe=name).values.tolist() == ran.json["concentration_mM"][name]
    assert [data[key].attrs["units"] for key in ("absorbed", "uptake_per_s")] == ["molecule", "molecule/s"]
    assert {"concentration.png", "uptake.pdf", "uptake.csv"} <= {path.name for path in Path("out").iterdir()}
    assert "<b>$x" not in Path("out/report.html").read_text(encoding="utf-8")
    with Path("out/concentration.csv").open() as file:
        assert {row["probe"] for row in csv.DictReader(file)} == {f"'{name}", "far"}
    assert command("solve out/resolved.toml --json").json["absorbed"] == ran.json["absorbed"]


@pytest.mark.parametrize("missing", ["probe=[]", "body=[]"])
def test_every_job_writes_a_report_with_no_probe_or_no_body(command, missing):
    jobs = ["solve", "sweep --vary tolerance=0.02,0.03", "snapshot --at 0.1s --points 9"]
    for number, job in enumerate(
        [*(f"{job} --solver exact" for job in jobs), "compare --solvers exact,other"]
    ):
        ran = command(job, "two.toml", "--set", missing, "--set", "source.1.time=0 s", "--out", number)
        assert (ran.code, ran.err) == (0, "")
        assert Path(str(number), "report.html").is_file()


@pytest.mark.parametrize(
    ("option", "faults"),
    [("gain=1", set()), ("gain=1.1", {"concentration"}), ("uptake_gain=1.3", {"uptake", "uptake rate"})],
)
def test_compare_names_what_differs(command, option, faults):
    ran = command("compare two.toml --solvers exact,other --json --set", f"solver.other.{option}")
    assert ran.code == bool(faults)
    assert {check["quantity"] for check in ran.json["checks"] if not check["agree"]} == faults
    assert ran.json["solvers"]["other"]["solve"]["time_s"] == channel.TIMES


def test_a_sweep_follows_the_closed_form_and_keeps_its_failures(command):
    vary = "source.0.position=[10,0,0],[1,0,0],[15,0,0]"
    ran = command("sweep two.toml --json --out out --vary", vary, "--set", "output.times=['0.15 s']")
    assert (ran.code, [point["status"] for point in ran.json["points"]]) == (
        1,
        ["solved", "failed", "solved"],
    )
    distances = np.array([10, np.nan, 15])
    exact = 1e6 * 5 / distances * erfc((distances - 5) / np.sqrt(4 * channel.DIFFUSION * 0.15))
    absorbed = subcutis.load_result("out")["absorbed"].squeeze().values
    assert absorbed == pytest.approx(exact, rel=0.01, nan_ok=True)
    assert (
        command("sweep two.toml --json --vary", vary, "--set", "output.times=['0.15 s']").json["resumed"] == 2
    )


def test_a_snapshot_adds_up_the_sources_at_any_time(command):
    problem = channel.problem() | {"body": [], "output": {}}
    problem["source"][1].pop("release")
    maps = subcutis.snapshot(problem, ["0.1 s", "2 s"], box=[-5, 5, -5, 5, -1, 1], points=3)
    for values, time in zip(maps.concentration_mM, maps.time_s, strict=True):
        exact = stand_in.free_space(1e6, 80, 10, time) + stand_in.free_space(2e6, 80, 12, time - 0.2)
        assert values[1, 1, 0] == pytest.approx(exact / MILLIMOLAR, rel=1e-6)
    solved = subcutis.solve(channel.problem())
    uptake = subcutis.snapshot(channel.problem(), [0.45], points=5).as_dict()["absorbed"]["rx"]
    assert uptake == pytest.approx([solved.absorbed["rx"][channel.TIMES.index(0.45)]], rel=1e-4)


def test_mesh_writes_a_problems_bodies(command):
    [body] = command("mesh channel -o rx.vtu --json").json["bodies"]
    assert (body["name"], body["volume"]) == ("rx", pytest.approx(4 / 3 * np.pi * 125))


GATED = '{type = "gated", closed = {type = "reflecting"}, open = {type = "absorbing"}}'


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("source=[]", r"no source"),
        ("probe.near.position=[1, 0, 0]", r"probe.near.position.*inside.*'rx'"),
        ("source.1.position=[1, 0, 0]", r"source.1.position.*inside.*'rx'"),
        ("probe.far.name=near", r"2 probes have the name 'near'"),
        ("insulin.amount=1", r"\[field\] cannot be mixed with \[insulin\]"),
        ("probe.far.position=[10, 0, 0]", r"lies in probe 'far'"),
        (f"boundary.receiver={GATED}", r"boundary.receiver .* is gated"),
        ("body.rx.group=cell", r"no \[boundary.cell\]"),
        ("output={}", r"no time after zero"),
        ("output.times=['1e-300 s']", r"out of range"),
        ("source.1.time=1e11 s", r"lost in the rounding"),
        ("source.0.amount=5 g", r"source.0.amount"),
        ("source.0.time=-1 s", r"source.0.time"),
        ("source.0.release={type = 'burst'}", r"unknown release profile 'burst'.*impulse"),
        ("source={position = [9, 0, 0], amount = 1}", r"Write \[\[source\]\]"),
    ],
)
def test_a_bad_problem_exits_2_with_the_cause(command, setting, cause):
    ran = command("solve two.toml --set", setting)
    assert (ran.code, ran.out) == (2, "")
    assert re.search(cause, ran.err)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("solve tiny.toml", "Run `simulate`"),
        ("simulate two.toml", "Run `solve`"),
        ("window two.toml", "Run `solve`"),
        ("compare two.toml --inject 1s", "Leave it out"),
        ("snapshot two.toml --at 1s --species insulin", "Leave it out"),
        ("sweep two.toml --vary tolerance=0.01 --optimizer gda", "Leave it out"),
    ],
)
def test_a_job_for_the_other_kind_of_file_says_so(command, line, remedy):
    ran = command(line)
    assert ran.code == 2
    assert remedy in ran.err


def test_non_linear_membranes_are_never_superposed():
    class Saturable(stand_in.Exact):
        name = "saturable"
        forms = (Nonlinear,)

    receptors = {"type": "receptor", "count": 1000}
    problem = channel.problem() | {"boundary": {"receiver": receptors}}
    with (
        registered(Saturable),
        pytest.raises(subcutis.InputError, match=r"several places.*that do: adomian, bem, fem"),
    ):
        subcutis.solve(problem, solver="saturable")
