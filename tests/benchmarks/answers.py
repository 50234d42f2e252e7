"""What a table says about a run's answer: its error where there is a reference, and else the answer."""

import json
from pathlib import Path

from benchmarks.rows import answer_of

REFERENCES = Path(__file__).parents[1] / "reference"


def sensor_error(name, of="peak"):
    """The reading's largest error against a reference scenario, as a share of its `peak` or its `swing`."""

    def describe(run):
        answer, exact = answer_of(run), _expected(name)["simulate"]["glucose_mM"]
        scale = max(exact) - (min(exact) if of == "swing" else 0)
        error = max(abs(found - wanted) for found, wanted in zip(answer["glucose_mM"], exact, strict=True))
        estimate = max(answer["glucose_error_mM"])
        return f"error {_percent(error / scale)} of the {of}, estimate {_percent(estimate / scale)}"

    return describe


def window_error(run):
    answer, exact = answer_of(run), _expected("paper-scaled")["window"]
    [found], [wanted], [estimates] = answer["intervals_s"], exact["intervals_s"], answer["intervals_error_s"]
    early, late = (
        f"{a - b:+.2f} ± {c:.2f} s".replace("-", "−")
        for a, b, c in zip(found, wanted, estimates, strict=True)
    )
    peak = answer["peak_without_insulin_mM"] / exact["peak_without_insulin_mM"] - 1
    return f"edges off by {early} and {late}, peak by {_percent(abs(peak))}"


def window(run):
    answer = answer_of(run)
    intervals = [
        " to ".join(f"{edge:.1f} ± {error:.1f}" for edge, error in zip(*pair, strict=True)) + " s"
        for pair in zip(answer["intervals_s"], answer["intervals_error_s"], strict=True)
    ]
    return " and ".join(intervals).replace("-", "−") or answer["status"]


def agreement(run):
    """Solvers that disagree end the command with an error, so that row fails."""
    answer = answer_of(run)
    used = max(abs(check["difference"]) / check["allowed"] for check in answer["checks"] if check["allowed"])
    times = ", ".join(f"`{name}` {each['run_time_s']:.0f} s" for name, each in answer["solvers"].items())
    return f"{'agree' if answer['agree'] else 'disagree'}, within {used:.2f} of what is allowed; {times}"


def safest_dose(run):
    return f"safest at {answer_of(run)['safest_dose_U']:.2f} U"


def each_injection(run):
    return f"{1e3 * answer_of(run)['seconds_each']:.1f} ms each"


def points(run):
    answer = answer_of(run)
    if answer["failed"]:
        raise ValueError(f"{answer['failed']} points failed")
    return f"{len(answer['points'])} points"


def memory_growth(run):
    quarter = len(run.samples) // 4 or 1
    early, late = (max(part) / 1e9 for part in (run.samples[: 2 * quarter], run.samples[-quarter - 1 :]))
    return f"{points(run)}; at most {early:.2f} GB in the first half, and {late:.2f} GB in the last quarter"


def _expected(name):
    return json.loads((REFERENCES / f"{name}.expected.json").read_text())


def _percent(share):
    return f"{100 * share:.2g} %"
