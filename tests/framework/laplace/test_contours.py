import numpy as np
import pytest
from scipy.special import erfc

from subcutis.laplace import hyperbolic
from subcutis.laplace._contour import saddle
from subcutis.laplace._exponentials import envelope, sample_times, transforms
from subcutis.laplace._inversion import decaying_kernels
from subcutis.plugin import Pulse, Release


@pytest.mark.parametrize("decades", [1, 4, 12])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-5, 1e-7])
def test_one_contour_covers_any_range(decades, accuracy):
    contour = hyperbolic(10.0**-decades, 1.0, accuracy)
    times, s = np.geomspace(contour.first, 1, 200), contour.nodes
    for distance in np.sqrt(times[::40]):
        found = contour.invert(np.exp(-distance * np.sqrt(s)) / s, times)
        assert np.abs(found - erfc(distance / np.sqrt(4 * times))).max() < 3 * accuracy


@pytest.mark.parametrize("power", [1, 2, 3])
def test_poles_at_zero_cost_no_accuracy(power):
    contour = hyperbolic(1e-4, 1.0, 1e-5)
    times = np.geomspace(1e-4, 1, 100)
    exact = times ** (power - 1) / max(power - 1, 1)
    assert np.abs(contour.invert(contour.nodes**-power, times) - exact).max() < 1e-5


@pytest.mark.parametrize("exponent", [5, 20, 45])
def test_saddle_contour_has_relative_accuracy_in_the_tail(exponent):
    distance = np.sqrt(4 * exponent)
    contour = saddle(1.0, distance, 1.0, 0.0)
    times = np.array([0.9, 1.0, 1.1])
    found = contour.invert(np.exp(-distance * np.sqrt(contour.nodes)) / contour.nodes, times)
    assert found == pytest.approx(erfc(distance / np.sqrt(4 * times)), rel=2e-3, abs=0)


@pytest.mark.parametrize("distance", [0.01, 0.1, 1.0])
def test_exponential_fit_recovers_an_arrival_and_its_integral(distance):
    contour, times = hyperbolic(1e-6, 1.0), sample_times(1e-6, 1.0)
    ages = np.maximum(times, 1e-30)
    flux = distance / np.sqrt(4 * np.pi * ages**3) * np.exp(-(distance**2) / (4 * ages))
    scale = envelope(flux)
    transform = transforms(times, scale, (flux / scale)[:, None], contour.nodes)[:, 0]
    later = times[times > 1e-5]
    assert np.abs(contour.invert(transform, later) - flux[times > 1e-5]).max() < 2e-4 * flux.max()
    assert contour.invert(transform / contour.nodes, later) == pytest.approx(
        erfc(distance / np.sqrt(4 * later)), abs=2e-4
    )


@pytest.mark.parametrize("decay", [0.1, 30.0])
def test_degradation_is_applied_without_a_new_contour(decay):
    contour, times = hyperbolic(1e-3, 1.0, 1e-9), np.linspace(0.05, 1, 20)
    release = Release((Pulse(1.0, 0.0, 2, 3.0), Pulse(0.2, 0.31)))
    plain, _ = decaying_kernels(contour, decay, release, times)
    s = contour.nodes
    direct = sum(
        contour.invert(
            np.exp(-np.sqrt(s + decay)) * pulse.transform(s), np.maximum(times - pulse.start, 1e-3)
        )
        for pulse in release.pulses
    )
    assert (plain @ np.exp(-np.sqrt(s))).real == pytest.approx(direct, abs=1e-5 * direct.max())
