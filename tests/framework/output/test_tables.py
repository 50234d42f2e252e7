"""What a result prints, its dataset and its tables, whether it is fresh or opened from disk."""

import copy
import math
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pint
import pytest
import xarray

import subcutis
from subcutis._display import Card

ROWS = {"simulate": 4, "solve": 10, "compare-problem": 10, "sweep": 2, "sweep-problem": 2, "region": 15}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def units():
    return pint.UnitRegistry()


def test_a_result_shows_its_answer_briefly_and_the_same_from_disk(job, fresh, reopened):
    headline = fresh(job)._summary().headline.split("\n")[0]
    for result in (fresh(job), reopened(job)):
        text, page = repr(result), Page(result._repr_html_())
        assert len(text) < 1500 and text.count("\n") < 20 and "\x1b" not in text
        assert page.tags <= {"div", "table", "tr", "td"}
        for shown in (text, page.text):
            assert headline in shown
            assert ("not dosing advice" in shown) == (job != "solve" and "problem" not in job)
    assert {*repr(fresh(job)).split()} <= {*repr(reopened(job)).split()}


def test_names_stay_text_and_warnings_show(fresh, reopened):
    for results in (fresh, reopened):
        assert "<script>alert(1)</script>" in Page(results("solve")._repr_html_()).text
        assert "mathjax_ignore" in results("solve")._repr_html_()
        for shown in (repr(results("simulate")), Page(results("simulate")._repr_html_()).text):
            assert "Mind the [bold]gap[/bold]." in shown
    assert any("Mind the" in warning for warning in fresh("simulate").warnings)


def test_a_card_stays_short_whatever_it_is_given():
    long = "<b>" * 10_000
    card = Card(long, [long], [(long, long)] * 1000, [long] * 1000, [long])
    assert len(card.text()) < 4000 and "997 more" in card.text() and "986 more" in card.text()
    assert "b" not in Page(card.html()).tags


def test_every_number_has_a_unit_that_pint_reads(job, fresh, reopened, units):
    data = fresh(job).dataset
    # A check's unit is that of its quantity, and so stands beside it.
    for unit in data.get("check_unit", xarray.DataArray([])).values:
        units.Unit(str(unit))
    for name, variable in data.variables.items():
        if variable.dtype.kind in "fi" and name not in ("check_difference", "check_allowed"):
            units.Unit(variable.attrs["units"])
    xarray.testing.assert_identical(reopened(job).dataset.assign_attrs(created=data.created), data)


def test_a_sweeps_keys_have_their_true_units(fresh, units):
    data = fresh("sweep-problem").dataset
    assert units.Unit(data["field.diffusion"].units) == units.Unit("um**2/s")
    assert data["body.0.shape.radius"].units == "um"
    assert fresh("sweep").dataset["insulin.amount"].units == "U"


def test_tables_have_a_row_for_each_time_or_point_and_are_the_same_from_disk(job, fresh, reopened):
    result, data = fresh(job), fresh(job).dataset
    others = {"window": data.sizes.get("trial"), "compare": 4, "sensitivity": 1}
    assert len(result.to_dataframe()) == ((ROWS | others).get(job) or data["concentration_mM"].size)
    for table in ["main", *result._tables(data)]:
        frame, again = result.to_dataframe(table=table), reopened(job).to_dataframe(table=table)
        pd.testing.assert_frame_equal(frame, again, check_dtype=False)
        assert frame.attrs == again.attrs
        unitless = set(frame.select_dtypes(float)) - set(frame.attrs["units"])
        assert unitless <= {"check_difference", "check_allowed"}


def test_the_main_table_holds_the_results_own_numbers(fresh):
    run, frame = fresh("simulate"), fresh("simulate").to_dataframe()
    assert frame["time_s"].tolist() == [16, 2, 4, 8]
    np.testing.assert_array_equal(frame["glucose_mM"], run.glucose_mM)
    for body, values in run.insulin_absorbed.items():
        np.testing.assert_array_equal(frame[f"insulin_absorbed[{body}]"], values)
        assert frame.attrs["units"][f"insulin_absorbed[{body}]"] == "molecule"
    frame = fresh("compare-problem").to_dataframe()
    for solver, solution in fresh("compare-problem").runs.items():
        for probe, values in solution.concentration_mM.items():
            np.testing.assert_array_equal(frame[f"concentration_mM[{solver}, {probe}]"], values)
    region, row = fresh("region"), fresh("region").to_dataframe().iloc[7]
    assert (row.dose_U, row.injection_s) == (region.dose_U[1], region.injection_s[2])
    assert row.peak_mM == region.peak_mM[1, 2]
    with pytest.raises(subcutis.InputError, match="Did you mean 'uptake'"):
        run.to_dataframe(table="uptak")


def test_what_the_release_saved_shows_itself_and_has_a_table(released):
    assert released.title in repr(released) and "not dosing advice" in Page(released._repr_html_()).text
    rows = {"simulate": 4, "window": 16, "compare": 157, "sweep": 2, "snapshot": 20, "reproduce": 4}
    assert len(released.to_dataframe(table="main")) == rows[released.job]


def test_an_opened_result_is_still_the_dataset_that_the_release_gave(reopened, tmp_path):
    data = reopened("released-simulate")
    plain = data.dataset
    assert isinstance(data, xarray.Dataset) and type(plain) is xarray.Dataset and data.warnings == "[]"
    pd.testing.assert_frame_equal(data.to_dataframe(), plain.to_dataframe())
    order = list(data.dims)[::-1]
    pd.testing.assert_frame_equal(data.to_dataframe(order), plain.to_dataframe(order))
    for derive in (
        lambda d: d * 2,
        lambda d: d - d,
        lambda d: np.sqrt(abs(d)),
        lambda d: d.isel(time_s=0),
        lambda d: d[["glucose_mM"]],
        lambda d: d.mean("time_s"),
        lambda d: d.map(abs),
        lambda d: xarray.concat([d, d], "run", data_vars="all"),
    ):
        xarray.testing.assert_identical(derive(data), derive(plain))
    for twin in (pickle.loads(pickle.dumps(data)), copy.copy(data), copy.deepcopy(data), data.copy()):
        xarray.testing.assert_identical(twin, data)
    data.to_netcdf(tmp_path / "again.nc", engine="h5netcdf")
    xarray.testing.assert_identical(subcutis.load_result(tmp_path / "again.nc"), data)
    twin = copy.deepcopy(data)
    twin["glucose_mM"][0], twin.attrs = -1, {}
    assert data["glucose_mM"][0] > 0 and "changed" in repr(twin) and len(twin.to_dataframe()) == 1256


def test_what_only_figures_need_adds_no_rows_to_xarrays_table(reopened):
    assert len(reopened("solve").to_dataframe()) == 10 * 2
    maps = reopened("snapshot")
    assert len(maps.to_dataframe()) == math.prod(maps["concentration_mM"].shape) * maps.sizes["triangle"]
    with pytest.raises(subcutis.InputError, match='table="main"'):
        reopened("released-reproduce").to_dataframe()
