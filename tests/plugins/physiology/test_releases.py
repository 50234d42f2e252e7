import numpy as np
import pytest
from scipy.integrate import solve_ivp

import subcutis
from subcutis.testing import check_release
from subcutis.testing._common import one_cell
from subcutis_physiology import _insulin, _meals

MINUTES = np.linspace(0, 2400, 241)
PRESETS = ["ultra-rapid", "rapid", "regular", "intermediate", "long"]


def compartments(kd, ka1, ka2, fed_for=0):
    """The rate per minute out of two compartments, by integrating their equations."""

    def change(time, held):
        feed = (time < fed_for) / (fed_for or 1)
        return [feed - (kd + ka1) * held[0], kd * held[0] - ka2 * held[1]]

    held = solve_ivp(change, (0, 2400), [float(not fed_for), 0], t_eval=MINUTES, rtol=1e-10, atol=1e-13).y
    return ka1 * held[0] + ka2 * held[1]


@pytest.mark.parametrize(
    ("model", "constants"),
    [
        (_meals.Hovorka(), (1 / 40, 0, 1 / 40)),
        (_insulin.Hovorka(), (1 / 55, 0, 1 / 55)),
        (_insulin.Hovorka(peak="1.5 h"), (1 / 90, 0, 1 / 90)),
        (_insulin.Hovorka(preset="regular"), (1 / 132, 0, 1 / 132)),
        (_insulin.Hovorka(preset="long"), (1 / 55, 0, 1 / 55, 1440)),
        (_insulin.Dissociation(), (0.0164, 0.0018, 0.0182)),
        (_insulin.Dissociation(ka2="0.01835 1/min"), (0.0164, 0.0018, 0.01835)),
        (_insulin.Dissociation(ka2="0.0185 1/min"), (0.0164, 0.0018, 0.0185)),
        (_insulin.Dissociation(kd="0.05 1/min", ka1="0 1/min"), (0.05, 0, 0.0182)),
        (_insulin.Dissociation(preset="long"), (0.0164, 0.0018, 0.0182, 1440)),
    ],
)
def test_rates_follow_the_compartment_equations(model, constants):
    expected = compartments(*constants)
    assert 60 * model.release(1.0).rate(60 * MINUTES) == pytest.approx(expected, abs=2e-5 * expected.max())


@pytest.mark.parametrize("model", [_insulin.Hovorka, _insulin.Dissociation])
def test_presets_release_the_dose_ever_more_slowly(model):
    halves = []
    for preset in PRESETS:
        check_release(model(preset=preset))
        halves.append(np.interp(0.5, model(preset=preset).release(1.0).released(60 * MINUTES), MINUTES))
    assert np.diff(halves).min() > 0
    assert halves[3] / halves[1] == pytest.approx(390 / 75, rel=0.01)


@pytest.mark.parametrize("model", [_insulin.Infusion, _meals.Rect])
def test_even_releases(model):
    assert model(duration="1 min").release(120.0).released([0, 15, 60, 999]) == pytest.approx(
        [0, 30, 120, 120]
    )


def test_a_preset_and_a_constant_are_not_mixed():
    with pytest.raises(subcutis.InputError, match="already sets peak"):
        one_cell({"insulin.model": {"type": "hovorka", "preset": "regular", "peak": "1 h"}})
