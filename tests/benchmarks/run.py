"""The benchmarks of docs/benchmarks.md. Run them alone on the machine.

    python tests/benchmarks/run.py [SECTION ...]

Each row is one whole process: its wall time and its peak memory. Sections: see SECTIONS.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
REFERENCE = json.loads((HERE.parent / "reference" / "paper-scaled.expected.json").read_text())


def measure(label, arguments, describe=lambda answer: "", cache=None, repeats=1):
    """Print and return the quickest of `repeats` runs. Without `cache`, each has an empty one."""
    rows = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as output:
            started = time.perf_counter()
            environment = os.environ | {"SUBCUTIS_CACHE": cache or empty}
            process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, env=environment)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - started
            output.seek(0)
            last = output.read().strip()
        if status:
            raise SystemExit(f"{label} failed")
        rows.append((seconds, usage.ru_maxrss / 1e6, last))
    seconds, gigabytes, last = min(rows)
    answer = json.loads(last[last.index("{") :]) if last.endswith("}") else None
    print(f"| {label} | {seconds:.2f} s | {gigabytes:.2f} GB | {describe(answer)} |", flush=True)
    return answer


def job(name, scenario, solver, *options):
    return ["-m", "subcutis", name, scenario, "--solver", solver, "--json", *options]


def sensor_error(answer):
    want = np.array(REFERENCE["simulate"]["glucose_mM"])
    true, estimate = np.abs(answer["glucose_mM"] - want).max(), max(answer["glucose_error_mM"])
    return f"error {true / want.max():.3%}, estimate {estimate / want.max():.3%}"


def peak_error(answer):
    return (
        f"peak {answer['peak_without_insulin_mM'] / REFERENCE['window']['peak_without_insulin_mM'] - 1:+.3%}"
    )


def window_error(answer):
    misses = np.subtract(answer["intervals_s"], REFERENCE["window"]["intervals_s"])[0]
    estimates = np.round(answer["intervals_error_s"][0], 1)
    return f"{peak_error(answer)}, edges {misses.round(1)} s, estimates {estimates} s"


def window(answer):
    edges, errors = (
        np.round(np.array(answer[key]) / 60, 2).tolist() for key in ("intervals_s", "intervals_error_s")
    )
    return f"{answer['status']} {edges} ± {errors} min, {answer['solver_details']['glucose']}"


def quick():
    measure("--help", ["-m", "subcutis", "--help"], repeats=5)
    measure(
        "window, adomian", job("window", "paper-scaled", "adomian", "--no-cache"), window_error, repeats=5
    )
    grid = {
        "window.threshold": "2.9 mM,3.0 mM,3.1 mM,3.2 mM,3.3 mM",
        "gate.delay": "6 min,9 min,12 min,15 min,18 min",
        "glucose.meal.duration": "15 min,20 min,25 min,30 min",
    }
    varied = [f"--vary={key}={values}" for key, values in grid.items()]
    measure("sweep of 100 points", job("sweep", "paper-scaled-medium-gi", "adomian", "--no-cache", *varied))
    further_injections("paper-scaled", "adomian")


def further_injections(scenario, solver):
    """One at a time, as the later steps of a search ask for them."""
    script = f"""if True:
        import json, time, subcutis
        from subcutis._therapy.experiment import Experiment
        from subcutis._engine.store import Store
        scenario = subcutis.load({str(scenario)!r})
        experiment = Experiment(scenario, {solver!r}, Store.open(cache=False), -2500.0)
        experiment.outcomes([360.0])
        started = time.perf_counter()
        for injection in range(-2500, 2500, 100):
            experiment.outcomes([float(injection)])
        print(json.dumps(dict(each=(time.perf_counter() - started) / 50)))
    """
    label = f"50 further injection times, {solver}"
    measure(label, ["-c", script], lambda answer: f"{answer['each'] * 1e3:.1f} ms each")


def perfused():
    scenario = HERE.parent / "reference" / "tissue" / "perfused-cells.toml"
    want = np.array(json.loads(scenario.with_suffix(".expected.json").read_text())["simulate"]["glucose_mM"])

    def error(answer):
        true, estimate = np.abs(answer["glucose_mM"] - want).max(), max(answer["glucose_error_mM"])
        return f"error {true / np.ptp(want):.3%} of the swing, estimate {estimate / np.ptp(want):.3%}"

    for solver, repeats in (("fem", 3), ("adomian", 3), ("bem", 1)):
        measure(
            f"simulate, perfused-cells, {solver}", job("simulate", scenario, solver), error, repeats=repeats
        )
    for solver in ("fem", "adomian"):
        further_injections(scenario, solver)


def fat():
    measure("window, fat", job("window", "fat", "fem", "--no-cache"), window)
    measure(
        "region, fat, 20 × 20",
        job("region", "fat", "fem", "--no-cache"),
        lambda answer: f"safest at {answer['safest_dose_U']:.2f} U",
    )


def bem():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("window, bem", "window, bem, repeated"):
            measure(label, job("window", "paper-scaled", "bem"), window_error, cache)
        measure("simulate, bem, another time", job("simulate", "paper-scaled", "bem"), sensor_error, cache)


def accuracy():
    for solver, tolerances in {
        "adomian": (0.02, 0.005, 0.00125),
        "particles": (0.02, 0.005),
        "fem": (0.02, 0.005),
        "bem": (0.02, 0.005),
    }.items():
        for tolerance in tolerances:
            arguments = job("simulate", "paper-scaled", solver, f"--set=tolerance={tolerance}")
            measure(f"simulate, {solver}, tolerance {tolerance}", arguments, sensor_error)


def windows():
    for solver in ("particles", "fem"):
        measure(f"window, {solver}", job("window", "paper-scaled", solver), window_error)


def confirmed(label, scenario, *options):
    """A window on `adomian`, and its curve against `particles`, each with its own gate times."""
    with tempfile.TemporaryDirectory() as cache:
        found = measure(f"window, {label}, adomian", job("window", scenario, "adomian"), window, cache)
        inject = [f"--inject={found['intervals_s'][-1][1]!r} s", "--set=output={}"]
        series = measure(
            f"simulate, {label}, adomian", job("simulate", scenario, "adomian", *inject), cache=cache
        )

    def distance(answer):
        gaps = np.interp(series["time_s"], answer["time_s"], answer["glucose_mM"]) - series["glucose_mM"]
        shares = np.array([np.abs(gaps).max(), max(answer["glucose_error_mM"])]) / series["peak_mM"]
        return f"{shares[0]:.2%} of the peak from adomian, standard error {shares[1]:.2%}"

    measure(
        f"simulate, {label}, particles", job("simulate", scenario, "particles", *inject, *options), distance
    )


def cells():
    confirmed("adipose", "adipose", "--set=tolerance=0.01")
    for count in (10, 100):
        confirmed(f"{count} cells", HERE / "scenarios" / f"tissue-{count}.toml", "--set=tolerance=0.01")


def thousand():
    confirmed("1000 cells", HERE / "scenarios" / "tissue-1000.toml", "--set=tolerance=0.01")


def plain_bempp():
    measure("plain bempp, curve without insulin only", [HERE / "plain_bempp.py"], peak_error)


def smoldyn():
    subprocess.run([sys.executable, HERE / "smoldyn_peer.py"], check=True)


SECTIONS = {
    f.__name__: f
    for f in (quick, perfused, fat, bem, accuracy, windows, cells, thousand, plain_bempp, smoldyn)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
