import math

import numpy as np
import pytest

import subcutis
from subcutis.plugin import MILLIMOLAR, Linear, Memory, Site, Switched
from subcutis.testing._common import one_cell

AVOGADRO = 6.02214076e23


def condition(table, species="glucose", area=100.0):
    return getattr(one_cell({f"boundary.cell.{species}": table}).boundary["cell"], species).condition(area)


def test_linear_types_and_their_units():
    robin = {"type": "robin", "rate": "1.2 mm/min"}
    gated = condition({"type": "gated", "closed": robin, "open": {"type": "absorbing"}})
    assert isinstance(gated, Switched)
    assert (gated.closed.rate, gated.open) == (pytest.approx(20), Linear(math.inf))
    reversible = {"type": "reversible", "on": "3 um/s", "off": "30 1/min"}
    assert condition(reversible) == Memory((Site(3.0, 0.5, 0.0),))


def test_michaelis_menten_is_the_flux_above_that_at_the_basal_level():
    form = condition({"type": "michaelis-menten", "vmax": "2 pmol/cm^2/s", "basal": "90.08 mg/dL"})
    vmax, rise = 2e-12 * AVOGADRO / 1e8, np.array([0, 0.01, 5, 500])
    expected = vmax * ((5 + rise) / (10 + rise) - 5 / 10)
    assert form.flux(rise * MILLIMOLAR, 0 * rise) == pytest.approx(expected)
    assert np.isfinite(form.flux(np.array([-10 * MILLIMOLAR]), np.zeros(1)))


def test_half_the_receptors_are_bound_at_the_dissociation_constant():
    form = condition({"type": "receptor", "count": 90_000}, "insulin", area=30_000.0)
    molar = 0.2 / 6e7
    assert form.change(np.array([molar * 1000 * MILLIMOLAR]), np.array([1.5])) == pytest.approx(0, abs=1e-12)
    assert form.flux(np.array([1e9]), np.array([3.0])) == pytest.approx(-3 * 0.2 / 60)


def test_internalised_molecules_leave_the_receptors_but_not_for_the_fluid():
    table = {"type": "receptor", "count": 100, "off": "0 1/s", "internalise": "2 1/s"}
    form, none, half = condition(table, "insulin"), np.zeros(1), np.array([0.5])
    assert (form.flux(none, half), form.change(none, half)) == (0, -1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"type": "robin", "rate": "-1 um/s"}, "rate = '-1 um/s'"),
        ({"type": "robin", "rate": 2}, "unit is missing"),
        ({"type": "michaelis-menten", "vmax": "2 um/s"}, "not a unit of flux"),
        ({"type": "michaelis-menten", "vmax": "2 pmol/cm^2/s", "km": "0 mM"}, "greater than 0"),
        (
            {
                "type": "gated",
                "closed": {"type": "reflecting"},
                "open": {"type": "gated", "closed": {"type": "reflecting"}, "open": {"type": "absorbing"}},
            },
            "cannot itself be 'gated'",
        ),
    ],
)
def test_bad_parameters_are_refused(table, message):
    with pytest.raises(subcutis.InputError, match=message):
        condition(table)
