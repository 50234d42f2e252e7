"""Every optimizer on every solver, for one cell."""

import functools
import warnings

import pytest

import subcutis
from subcutis._registry import registry
from subcutis.testing._common import one_cell

SOLVERS = registry().names("solver")
SCENARIO = {
    "tolerance": 0.02,
    "boundary.cell.glucose.open": {"type": "robin", "rate": "60 um/s"},
    "gate": {"type": "average", "molecules": 1e6, "delay": "8 s", "duration": "6 s"},
    "window": {"threshold": "0.66 mM", "earliest": "-16 s", "horizon": "12 s"},
    "optimizer.robust": {"uncertain": {"gate.delay": ["7.9 s", "8.1 s"]}, "probability": 0.5, "samples": 2},
}
PEAK_TIME = 3.6


@functools.cache
def window(solver, optimizer):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", subcutis.SubcutisWarning)
        return subcutis.find_window(one_cell(SCENARIO), solver=solver, optimizer=optimizer)


def latest(solver, optimizer):
    return window(solver, optimizer).intervals_s[-1][1]


@pytest.mark.parametrize("optimizer", registry().names("optimizer"))
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_latest_time_does_not_depend_on_the_solver(solver, optimizer):
    assert window(solver, optimizer).status == "window"
    assert latest(solver, optimizer) == pytest.approx(latest("adomian", optimizer), abs=0.05 * PEAK_TIME)


@pytest.mark.parametrize("solver", SOLVERS)
def test_gda_and_bracket_agree(solver):
    [gda], [bracket] = (window(solver, name).intervals_s for name in ("gda", "bracket"))
    assert gda == pytest.approx(bracket, abs=0.01 * PEAK_TIME)
    assert gda[1] == pytest.approx(bracket[1], rel=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_peak_rule_is_too_generous(solver):
    assert latest(solver, "peak-rule") > latest(solver, "bracket")
