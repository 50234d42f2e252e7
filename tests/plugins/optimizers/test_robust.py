from statistics import NormalDist

import pytest

import subcutis
from subcutis.testing._common import one_cell
from subcutis_optimizers._bracket import Bracket
from subcutis_optimizers._robust import Robust

Z = NormalDist().inv_cdf(0.9)


@pytest.mark.parametrize(
    ("delay", "shortest", "longest"),
    [
        (["3 s", "5 s"], 3.2, 4.8),
        ({"type": "normal", "mean": "4 s", "sd": "0.4 s"}, 4 - 0.4 * Z, 4 + 0.4 * Z),
        ({"type": "lognormal", "median": "4000 ms", "factor": 1.1}, 4 / 1.1**Z, 4 * 1.1**Z),
    ],
)
def test_an_uncertain_delay_moves_each_edge_by_its_quantile(trials, delay, shortest, longest):
    [(start, end)] = Bracket().search(trials()).intervals
    answer = Robust(uncertain={"gate.delay": delay}, samples=64).search(trials())
    assert answer.intervals[0] == pytest.approx((start + 4 - shortest, end + 4 - longest), abs=0.04)
    assert all(0.04 < error < 0.3 for error in answer.errors[0])


def test_the_seed_fixes_the_samples_and_quotes_around_keys_do_not_matter(trials):
    def edges(uncertain, seed):
        return Robust(uncertain=uncertain, probability=0.75, samples=4, seed=seed).search(trials()).intervals

    quoted = {"gate.delay": ["3 s", "5 s"], "glucose.amount": [0.98e13, 1.02e13]}
    nested = {"glucose": {"amount": [0.98e13, 1.02e13]}, "gate": {"delay": ["3 s", "5 s"]}}
    assert edges(quoted, 1) == edges(nested, 1) != edges(quoted, 2)


@pytest.mark.parametrize(("probability", "status"), [(0.4, "not-needed"), (0.8, "window")])
def test_the_probability_decides_whether_insulin_is_needed(trials, probability, status):
    robust = Robust(uncertain={"window.threshold": ["0.6 mM", "0.8 mM"]}, probability=probability, samples=16)
    assert robust.search(trials()).status == status


def test_none_names_the_best_time_and_its_share(trials):
    answer = Robust(uncertain={"gate.delay": ["0 s", "25 s"]}, samples=16).search(trials())
    assert answer.status == "none"
    assert f"safe in {round(16 * max(answer.details['share_safe']))} of 16 samples" in answer.reason


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({}, "needs to know what is uncertain"),
        ({"gate.dely": ["3 s", "5 s"]}, "Did you mean 'delay'"),
        ({"gate.delay": [3, 5]}, "unit is missing"),
        ({"gate.delay": {"type": "normal", "mean": "1 s", "sd": "5 s"}}, "keep its values in bounds"),
    ],
)
def test_what_cannot_be_sampled_is_refused_before_any_solve(trials, uncertain, message):
    case = trials()
    with pytest.raises(subcutis.InputError, match=message):
        Robust(uncertain=uncertain).search(case)
    assert not case.tried


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertain": {"gate.delay": ["30 s", "1 min"]}}, "same unit"),
        ({"uncertain": {"gate.delay": ["1,5 s", "2,5 s"]}}, "decimal point"),
        ({"uncertain": {"gate.delay": "4 s"}}, "no distribution"),
        ({"uncertain": {"gate.delay": {"type": "normal", "mean": "4 s"}}}, "no distribution"),
        ({"uncertain": {"window.latest": ["1 s", "2 s"]}}, "cannot be uncertain"),
        ({"samples": 50}, "Use 64"),
        ({"probability": 0.99}, "Use 128"),
        ({"probability": 90}, "less than 1"),
    ],
)
def test_bad_options_are_refused_when_the_scenario_loads(options, message):
    with pytest.raises(subcutis.InputError, match=message):
        one_cell({"optimizer.robust": options})
