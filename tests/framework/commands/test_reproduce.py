from pathlib import Path

import pytest

import subcutis


def test_an_earlier_result_is_refused_at_once(command):
    Path("results/paper").mkdir(parents=True)
    Path("results/paper/table3.csv").touch()
    ran = command("reproduce")
    assert ran.code == 2
    assert "table3.csv" in ran.err


@pytest.mark.validation
def test_the_paper_s_table_and_figures(command):
    ran = command("reproduce --out paper --json")
    assert (ran.code, ran.err, ran.json["as_printed"]["status"]) == (0, "", "none")
    # The peak rule and the true maximum from an independent mesh-free solver, in hours.
    independent = [(0.174, 0.122), (0.195, 0.187), (0.166, 0.111), (0.185, 0.177)]
    for row, (rule, true) in zip(ran.json["table3"], independent, strict=True):
        assert (row["peak_rule_h"], row["true_h"]) == pytest.approx((rule, true), abs=0.004)
        assert row["particles_h"] == pytest.approx(rule, abs=4 * row["particles_error_h"] + 0.001)
    meals = [row for row in ran.json["windows"] if row["study"] == "meals" and row["optimizer"] == "gda"]
    assert [row["latest_h"] for row in meals] == pytest.approx([0.177, 0.548, None], abs=0.004)
    figures = {path.name for path in Path("paper").glob("*.png")}
    assert figures == {
        f"{name}.png" for name in ("series", "states", "injections", "cases", "insulin", "meals")
    }
    assert subcutis.load_result("paper")["table3_paper_simulated_h"].values.tolist() == [
        0.163,
        0.183,
        0.366,
        0.4,
    ]
