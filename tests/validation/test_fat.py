"""The example `fat` against well-mixed fluid with the same volume and areas."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import subcutis
from subcutis.plugin import MILLIMOLAR

pytestmark = pytest.mark.validation

PMOL_PER_CM2 = 6.02214076e11 / 1e8 / MILLIMOLAR
"""In mM·µm."""


def well_mixed(run):
    """The reading at the run's times. Insulin is in pM, glucose in mM, and bound insulin in pM·µm."""
    fluid = 200**3 - sum(surface.volume for surface in run.surfaces)
    cells, vessels = (
        sum(s.area * s.area_ratio for s in run.surfaces if s.group == group) / fluid
        for group in ("cell", "vessel")
    )
    blood = run._perfusion

    def change(time, state):
        insulin, bound, openness, glucose = state
        binding = 0.0048 * insulin - 0.2 / 60 * bound
        uptake = PMOL_PER_CM2 * (0.45 + 0.54 * openness) * glucose / (5 + glucose)
        return [
            0.031 * vessels * (blood.insulin_pM.at(time) - insulin) - cells * binding - 0.6 / 3600 * insulin,
            binding - 0.0021 / 60 * bound,
            (insulin / (insulin + 34) - openness) / (3.6 * 60),
            0.138 * vessels * (blood.glucose_mM.at(time) - glucose) - cells * uptake,
        ]

    rest = solve_ivp(change, (-1e5, run.injection_s), np.zeros(4), "LSODA", rtol=1e-7).y[:, -1]
    times = run.curve.times
    return solve_ivp(change, (run.injection_s, times[-1]), rest, t_eval=times, rtol=1e-7, max_step=60).y[3]


def test_fat_is_nearly_well_mixed():
    # Diffusion reaches a capillary in some 10 s, against 400 s for the exchange. So the reading can differ by
    # a few per cent of its distance from the blood's, which is under 2 mM.
    run = subcutis.simulate("fat")
    assert np.abs(run.curve.values - well_mixed(run)).max() < 0.05


def test_fat_has_a_window_between_its_floor_and_its_threshold():
    window = subcutis.find_window("fat")
    assert window.limits == [("floor", "threshold")]
    for edge, extreme, limit in zip(window.intervals_s[0], (np.min, np.max), (3.9, 10), strict=True):
        assert extreme(well_mixed(subcutis.simulate("fat", inject=edge))) == pytest.approx(limit, abs=0.05)
