import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray

import subcutis
from support import stand_in

NAMES = ["<script>alert(1)</script>", "=1+1", r"$\oops{$ Zoë"]
JOBS = {
    "simulate": lambda scenario: subcutis.simulate(scenario, solver="noisy"),
    "window": lambda scenario: subcutis.find_window(scenario, solver="exact"),
    "compare": lambda scenario: subcutis.compare(scenario, solvers=["exact", "noisy"]),
    "sweep": lambda scenario: subcutis.sweep(scenario, {"gate.delay": ["3 s", "4 s"]}, solver="exact"),
    "snapshot": lambda scenario: subcutis.snapshot(scenario, ["5 s"], solver="exact", points=5),
}
SAVED = Path(__file__).parent / "format-1"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(autouse=True)
def unpainted(monkeypatch, request):
    """Figures are composed but, except in one test, not painted, which takes most of the time."""
    if request.function is not test_names_stay_text_in_the_report_and_in_a_spreadsheet:
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: path.touch())


@pytest.fixture
def run(stand_ins):
    return JOBS["simulate"](stand_in.scenario(*NAMES))


def test_a_run_reads_back_with_units_seed_versions_and_scenario(run, tmp_path):
    subcutis.save(run, tmp_path / "out")
    data = subcutis.load_result(tmp_path / "out")
    np.testing.assert_array_equal(data["glucose_mM"], run.glucose_mM)
    np.testing.assert_array_equal(data["glucose_absorbed"].sel(body="=1+1"), run.glucose_absorbed["=1+1"])
    np.testing.assert_array_equal(data["open_s"].sel(body="=1+1"), run.open_s["=1+1"])
    assert all("units" in v.attrs for v in data.variables.values() if v.dtype.kind == "f")
    assert (data.attrs["format"], json.loads(data.attrs["seed"])) == (1, {"noisy": 7})
    assert json.loads(data.attrs["versions"])["subcutis"] == subcutis.__version__
    assert [float(row["glucose_mM"]) for row in rows(tmp_path / "out/glucose.csv")] == run.glucose_mM.tolist()
    for source in (json.loads(data.attrs["scenario"]), tmp_path / "out/resolved.toml"):
        np.testing.assert_array_equal(JOBS["simulate"](source).glucose_mM, run.glucose_mM)


def test_names_stay_text_in_the_report_and_in_a_spreadsheet(run, tmp_path):
    page = subcutis.save(run, tmp_path / "out").read_text(encoding="utf-8")
    assert "<script>alert" not in page and page.count("</script>") == 2
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in page
    assert not re.search(r"https?://", page)
    assert "not dosing advice" in page
    assert {row["body"] for row in rows(tmp_path / "out/uptake.csv")} == {NAMES[0], "'=1+1", NAMES[2]}


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
@pytest.mark.parametrize("job", JOBS)
def test_each_job_still_writes_all_that_format_1_has(stand_ins, tmp_path, job):
    old = subcutis.load_result(SAVED / f"{job}.nc")
    result = JOBS[job](stand_in.scenario())
    folder = subcutis.save(result, tmp_path / "out").parent
    new = subcutis.load_result(folder / "result.nc")
    assert old.attrs["job"] == new.attrs["job"] == job
    assert set(old.attrs) <= set(new.attrs)
    for name, variable in old.variables.items():
        assert new[name].dims == variable.dims and new[name].attrs.items() >= variable.attrs.items()

    # Each file's name is refused beforehand if it is someone else's.
    from subcutis._output.saving import check_folder

    for number, name in enumerate(json.loads((folder / "result.json").read_text())["files"]):
        (other := tmp_path / str(number)).mkdir()
        (other / name).touch()
        with pytest.raises(subcutis.InputError, match="no earlier result lists"):
            check_folder(other, type(result), overwrite=True)


def test_a_saved_window_opens_without_its_plugins():
    data = subcutis.load_result(SAVED / "window.nc")
    assert (data["status"].item(), data["threshold_mM"].item()) == ("window", 4.0)
    assert data["peak_without_insulin_s"].item() == pytest.approx(10, abs=0.05)


@pytest.mark.filterwarnings("ignore::subcutis.SubcutisWarning")
@pytest.mark.parametrize(
    ("job", "changes"),
    [
        ("window", {"window.threshold": "9 mM"}),
        ("window", {"body": [], "window.earliest": "30 s"}),
        ("simulate", {"body": [], "insulin.time": None, "output.times": ["9 s", "2 s", "9 s"]}),
        ("compare", {"body": [], "window.threshold": None}),
        ("sweep", {"window.threshold": "0.01 mM"}),
        ("snapshot", {"body": []}),
    ],
)
def test_results_with_little_in_them_save_too(stand_ins, tmp_path, job, changes):
    subcutis.save(JOBS[job](subcutis.load(stand_in.scenario()).with_values(changes)), tmp_path / "out")
    assert subcutis.load_result(tmp_path / "out").attrs["job"] == job


def test_an_earlier_result_is_refused_before_any_work_and_replaced_on_request(command, stand_ins):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    assert command("simulate tiny.toml --solver exact --out out").code == 0
    before, solves = contents(Path("out")), stand_ins["respond"]
    ran = command("window tiny.toml --solver exact --out out")
    assert (ran.code, stand_ins["respond"], contents(Path("out"))) == (2, solves, before)
    assert "--overwrite" in ran.err

    assert command("window tiny.toml --solver exact --out out --overwrite --json").json["status"] == "window"
    listed = json.loads(Path("out/result.json").read_text())["files"]
    assert set(contents(Path("out"))) == {*listed, "result.json", "notes.txt"}
    assert "uptake.csv" in before and "uptake.csv" not in listed


@pytest.mark.parametrize("name", ["report.html", "result.json"])
def test_overwrite_spares_files_that_are_not_ours(command, stand_ins, name):
    Path(name).write_text('{"files": ["tiny.toml"]}')
    ran = command("window tiny.toml --solver exact --out . --overwrite")
    assert (ran.code, stand_ins["respond"]) == (2, 0)
    assert name in ran.err and "tiny.toml" in Path(name).read_text()


def test_a_file_is_no_folder(command):
    assert "is not a folder" in command("window tiny.toml --solver exact --out tiny.toml/out").err


def test_a_failure_while_writing_leaves_things_as_they_were(run, tmp_path, monkeypatch):
    subcutis.save(run, tmp_path / "old")
    before = contents(tmp_path / "old")

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("subcutis._output.figures.write_figures", full)
    for folder in ("old", "new/deep"):
        with pytest.raises(OSError, match="No space"):
            subcutis.save(run, tmp_path / folder, overwrite=True)
    assert contents(tmp_path / "old") == before
    assert not (tmp_path / "new").exists()


def test_what_cannot_be_loaded_says_why(tmp_path):
    (tmp_path / "cut.nc").write_bytes((SAVED / "window.nc").read_bytes()[:3000])
    xarray.Dataset().to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    subcutis.load_result(SAVED / "window.nc").assign_attrs(format=99).to_netcdf(
        tmp_path / "newer.nc", engine="h5netcdf"
    )
    for name, message in {
        "none": "no file",
        "cut": "damaged",
        "foreign": "not a subcutis",
        "newer": "Upgrade",
    }.items():
        with pytest.raises(subcutis.InputError, match=message):
            subcutis.load_result(tmp_path / f"{name}.nc")


def test_the_scaled_tissue_says_that_its_factor_is_our_choice(command):
    ran = command("simulate paper-scaled --solver exact --out out")
    for text in (
        ran.out,
        Path("out/report.html").read_text(encoding="utf-8"),
        subcutis.load_result("out").attrs["notice"],
    ):
        assert "factor 400" in text and "our choice" in text
