import json
from pathlib import Path

import numpy as np
import pytest

import subcutis
from subcutis_optimizers._bracket import Bracket

REFERENCE = Path(__file__).parents[2] / "reference"


def misjudged(answer, times, peaks, threshold):
    """How far from the threshold the worst wrongly classed peak is, as a share of it."""
    safe = np.array([any(start <= time <= end for start, end in answer.intervals) for time in times])
    return np.abs(peaks / threshold - 1)[safe != (peaks <= threshold)].max(initial=0)


def random_case(seed):
    random = np.random.default_rng(seed)
    values = {
        "gate.duration": f"{10 ** random.uniform(-0.3, 1.5)} s",
        "solver.stand-in": {"lag": 10 ** random.uniform(0, 0.7), "depth": random.uniform(0.2, 0.9)},
    }
    if random.random() < 0.3:
        values["glucose.meal"] = {"type": "rect", "duration": f"{random.uniform(2, 12)} s"}
    if random.random() < 0.4:
        values["glucose.extra"] = [
            {"time": f"{random.uniform(5, 20)} s", "amount": random.uniform(5e12, 1e13)}
        ]
    if random.random() < 0.5:
        values["insulin.extra"] = [{"after": f"{random.uniform(5, 25)} s", "amount": 1e10}]
    return values


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.validation) for n in range(8, 100))]
)
def test_it_agrees_with_a_dense_scan(trials, seed):
    values, times = random_case(seed), np.linspace(-40, 20, 301)
    baseline, *peaks = (curve.peak for curve in trials(values).curves([None, *times]))
    peaks = np.array(peaks)
    # From a window that barely exists to a peak that barely needs one.
    for share in (0.01, 0.1, 0.5, 0.9, 0.98):
        threshold = peaks.min() + share * (baseline - peaks.min())
        answer = Bracket().search(trials(values | {"window.threshold": f"{threshold} mM"}))
        assert misjudged(answer, times, peaks, threshold) < 5e-4


def test_its_cost_does_not_grow_with_the_search_range(trials):
    near, far = trials(), trials({"window.earliest": "-100 h", "window.latest": "100 h"})
    edges = [Bracket().search(each).intervals[0] for each in (near, far)]
    assert edges[1] == pytest.approx(edges[0], abs=0.02)
    assert len(far.tried) <= len(near.tried) + 2 <= 30


@pytest.mark.parametrize("seed", range(30))
def test_noise_neither_splits_a_window_nor_moves_it_far(trials, seed):
    noisy = trials({"solver.noisy-stand-in.seed": seed}, "noisy-stand-in")
    [edges] = Bracket().search(noisy).intervals
    assert [curve.peak for curve in trials().curves(edges)] == pytest.approx([0.62] * 2, rel=3 * 0.004)
    assert len(noisy.tried) <= 30


def test_an_opening_that_raises_glucose_leaves_a_gap(trials):
    states = {"closed": {"type": "robin", "rate": "1 um/s"}, "open": {"type": "reflecting"}}
    values = {"boundary.cell.glucose": {"type": "gated", **states}, "window.threshold": "0.8 mM"}
    answer = Bracket().search(trials(values))
    (first, rises), (falls, last) = answer.intervals
    assert (answer.status, first, last) == ("window", -40, 20)
    assert [c.peak for c in trials(values).curves([rises, falls])] == pytest.approx([0.8, 0.8], rel=1e-3)


def test_no_insulin_solve_is_made_when_none_is_needed(trials):
    easy = trials({"window.threshold": "1 mM"})
    assert Bracket().search(easy).status == "not-needed"
    assert "gating" not in vars(easy.experiment)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"window.earliest": "0 s"}, "peaks at 3.6"),
        ({"window.earliest": "-2 s"}, "passes the threshold at"),
        ({"window.latest": "-20 s"}, "closed again before the meal"),
        ({"insulin.amount": 0.1}, "no cell ever opens"),
        ({"boundary.cell.glucose": {"type": "reflecting"}}, "no cell ever opens"),
        ({"window.threshold": "0.1 mM"}, "take up too little"),
    ],
)
def test_none_comes_with_its_cause(trials, values, reason):
    answer = Bracket().search(trials(values))
    assert (answer.status, answer.intervals) == ("none", ())
    assert reason in answer.reason


def test_a_range_of_one_time(trials):
    answer = Bracket().search(trials({"window.earliest": "-5 s", "window.latest": "-5 s"}))
    assert answer.intervals == ((-5, -5),)


def test_a_finer_step_is_honoured_within_a_limit(trials):
    fine = trials()
    Bracket(step="0.1 s").search(fine)
    assert np.diff(sorted(time for time in fine.tried if time is not None)).max() <= 0.15
    with pytest.raises(subcutis.InputError, match="more than 2000"):
        Bracket(step="1 ms").search(fine)


def test_the_paper_as_printed_has_no_window():
    window = subcutis.find_window("paper")
    assert window.status == "none"
    assert "peaks at 12 ms, before any cell can open" in window.reason


@pytest.mark.parametrize("name", ["paper-scaled", "paper-scaled-medium-gi", "paper-scaled-low-gi"])
def test_the_reference_windows(name):
    expected = json.loads((REFERENCE / f"{name}.expected.json").read_text())["window"]
    window = subcutis.find_window(name)
    assert window.status == expected["status"]
    allowed = 0.005 * expected["peak_without_insulin_s"]
    assert np.ravel(window.intervals_s) == pytest.approx(np.ravel(expected["intervals_s"]), abs=allowed)
    assert len(window.curves) <= 30
