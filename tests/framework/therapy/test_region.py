import json
import os
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.optimize import minimize

import subcutis
from subcutis.plugin import InputError
from subcutis.testing import _mixed
from subcutis.testing._common import perfused_table
from support import stand_in
from support.perfused import GIVEN_BLOOD, SOLVER, exact_margins, perfused


@pytest.fixture(scope="module")
def mapped():
    return subcutis.region(perfused(), doses=["1 U", "3.5 U"], points=(7, 6), solver=SOLVER)


def test_each_point_has_its_own_margins(mapped):
    assert mapped.dose_U == pytest.approx([1, 1.5, 2, 2.5, 3, 3.5]) and mapped.safe.shape == (6, 7)
    for row, column in [(0, 0), (2, 3), (3, 2), (5, 6)]:
        high, low = exact_margins(
            mapped.surfaces[0].area, mapped.injection_s[column] / 60, units=mapped.dose_U[row]
        )
        assert mapped.peak_mM[row, column] == pytest.approx(9.5 - high, abs=mapped.peak_error_mM[row, column])
        assert mapped.lowest_mM[row, column] == pytest.approx(
            3.9 + low, abs=mapped.lowest_error_mM[row, column]
        )
        assert mapped.safe[row, column] == (min(high, low) >= 0)


def test_the_safest_point_is_found_between_those_of_the_grid(mapped):
    def danger(point):
        return -min(exact_margins(mapped.surfaces[0].area, 100 * point[0], units=point[1]))

    true = minimize(danger, [-0.35, 2.1], method="Nelder-Mead", options={"xatol": 3e-3, "fatol": 1e-3})
    assert mapped.safest_dose_U == pytest.approx(true.x[1], abs=2 * mapped.safest_dose_error_U)
    assert mapped.safest.injection_s == pytest.approx(
        6000 * true.x[0], abs=2 * mapped.safest.injection_error_s
    )
    assert mapped.safest.margin_mM == pytest.approx(-true.fun, abs=0.03)
    assert mapped.safest.margin_mM > mapped.margin_mM.max()


def test_it_prepares_once_asks_in_batches_and_stores_no_response(stand_ins, monkeypatch):
    batches, respond_all = [], _mixed._Field.respond_all

    def counted(field, requests):
        batches.append(len(requests) * bool(field.transport.probes))
        return respond_all(field, requests)

    monkeypatch.setattr(_mixed._Field, "respond_all", counted)
    subcutis.region(perfused(), points=(12, 3), solver=SOLVER)
    assert batches.count(12) == 3 and sum(batches) < 36 + 70
    subcutis.region(stand_in.scenario(), points=4, solver="exact")
    assert stand_ins["prepare"] == 1
    stored = [np.load(path).files for path in Path(os.environ["SUBCUTIS_CACHE"]).glob("*.npz")]
    assert not any("concentration" in names for names in stored)


def test_the_command_names_the_notice_in_every_output(command):
    Path("patient.toml").write_text(tomli_w.dumps(perfused_table()))
    ran = command(f"region patient.toml --solver {SOLVER} --points 3,2 --json --out out --doses", "5 U,6 U")
    assert ran.code == 0 and ran.json["dose_U"] == pytest.approx([5, 6]) and not np.any(ran.json["safe"])
    texts = [
        json.dumps(ran.json),
        *(Path("out", name).read_text("utf-8") for name in ("region.csv", "report.html")),
    ]
    assert all("not dosing advice" in text for text in texts)
    assert "No injection on the map is safe" in texts[-1] and "at the end of the map" in texts[-1]
    assert subcutis.load_result("out")["dose_U"].attrs["units"] == "U"


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"doses": ["1", "4"]}, "each with its unit"),
        ({}, {"doses": "1 U"}, "the lowest and the highest"),
        ({}, {"doses": ["4 U", "1 U"]}, "below the second"),
        ({}, {"doses": ["1 min", "4 U"]}, "not a unit of amount"),
        ({}, {"points": 1}, "from 2 to 100"),
        ({}, {"points": (5, 5, 5)}, "from 2 to 100"),
        ({}, {"points": 2.5}, "whole number"),
        ({"insulin.amount": "0 U"}, {}, "insulin.amount is zero"),
        ({"window.earliest": "1 h"}, {}, "needs a range"),
        ({"window.threshold": None}, {}, "threshold is missing"),
        (GIVEN_BLOOD, {}, "no dose to vary"),
    ],
)
def test_bad_input_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        subcutis.region(perfused(changes), solver=SOLVER, **options)
