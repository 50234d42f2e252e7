"""The series between walls, at single wavenumbers from the steady state to the first arrivals."""

from math import inf

import numpy as np
import pytest
from scipy.special import kv

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.laplace._probes import Probes
from subcutis.plugin import Ball, registered
from subcutis_adomian import _coupling, _summation
from subcutis_adomian._method import SeriesMethod
from support.layer import Cuboid
from support.spheres import gap

WAVENUMBERS = np.append(1e-7, np.geomspace(1e-4, 0.06, 6) * np.exp(1.19j))
BOX = {"x": [0, 60], "y": [0, 50], "z": [0, 40]}


def sphere(center, radius):
    return {"type": "sphere", "center": list(center), "radius": radius}


def capsule(start, end, radius):
    return {"type": "capsule", "start": list(start), "end": list(end), "radius": radius}


def plate(start, end):
    return {"type": "cuboid", "low": [start, -10, -10], "high": [end, 60, 50]}


def problem(shapes, domain, points, tolerance=0.01):
    """The first point is the source."""
    return {
        "tolerance": tolerance,
        "field": {"diffusion": "670 um^2/s"},
        "source": [{"position": list(points[0]), "amount": 1e9}],
        "probe": [{"name": f"p{i}", "position": list(point)} for i, point in enumerate(points[1:])],
        "output": {"times": ["0.3 s", "1 s", "3 s", "30 s"]},
        "boundary": {"cell": {"type": "robin", "rate": "2 um/s"}},
        "body": [{"group": "cell", "shape": shape} for shape in shapes],
    } | ({"domain": domain} if domain else {})


class Scene:
    def __init__(self, shapes, domain, points, tolerance=0.01, order=None, expansion="body"):
        with registered(Cuboid):
            geometry = geometry_of(subcutis.load(problem(shapes, domain, points, tolerance)))
            self.surfaces, self.walls, self.points = geometry.surfaces(), geometry.walls, points
        self.method = SeriesMethod(tolerance, tuple(points), order, expansion, self.walls)
        self.layers = self.method.layers(self.surfaces, WAVENUMBERS, False)

    def rates(self, rates):
        ratios = [surface.area_ratio for surface in self.surfaces]
        return np.tile(np.multiply(rates, ratios), (len(WAVENUMBERS), 1)).astype(complex)

    def solve(self, rates, source=None):
        """The field at the probes, each body's uptake, and the content."""
        source, layers = source or self.points[0], self.layers
        traces = layers.solve(self.rates(rates), np.array(source, float), np.zeros((0, layers.offsets[-1])))
        probes = Probes(layers, WAVENUMBERS, self.walls, [Ball(point) for point in self.points[1:]])
        fields = (probes.rows @ traces.charges[:, 0, :, None])[:, :, 0] + probes.incident(source)
        return fields, layers.totals(traces.slopes[:, 0]), traces.content


def worst(found, exact):
    """Over the wavenumbers, against the largest value at each."""
    return max(gap(*pair) for pair in zip(found, exact, strict=True))


@pytest.mark.parametrize("dense_limit", [0, _coupling.DENSE_LIMIT])
def test_a_half_space_equals_the_mirrored_scene_in_open_fluid(dense_limit, monkeypatch):
    monkeypatch.setattr(_coupling, "DENSE_LIMIT", dense_limit)
    halved, others = sphere((0, 0, 0), 20), [((45, 0, 18), 15), ((0, 110, 40), 15)]
    points = [(25, 30, 20), (-30, 0, 0), (10, 80, 30)]
    half = Scene([halved, *(sphere(*each) for each in others)], {"z": [0, inf]}, points)
    both = [sphere((x, y, sign * z), radius) for sign in (1, -1) for (x, y, z), radius in others]
    whole = Scene([halved, *both], None, [*points, (25, 30, -20)])
    whole.points = points
    fields, uptakes, _ = half.solve([0.02, 0.0, inf])
    direct, image = (whole.solve([0.02, 0.0, inf, 0.0, inf], (25, 30, z)) for z in (20, -20))
    assert worst(fields, direct[0] + image[0]) < 4e-3
    assert worst(uptakes, (direct[1] + image[1])[:, :3] * [0.5, 1, 1]) < 4e-3


@pytest.mark.parametrize("rate", [1e-4, inf])
def test_a_vessel_through_a_slab_takes_up_as_a_disc_in_the_plane(rate):
    radius, distance = 8.0, 30.0
    scene = Scene([capsule((0, 0, -15), (0, 0, 35), radius)], {"z": [0, 20]}, [(distance, 0, 20)], 0.005)
    a = WAVENUMBERS * radius
    exact = kv(0, WAVENUMBERS * distance) / (kv(0, a) + a * kv(1, a) / (rate * radius))
    assert scene.solve([rate])[1][:, 0] == pytest.approx(exact, rel=4e-3)


@pytest.mark.parametrize("rate", [1e-5, inf])
@pytest.mark.parametrize("end", [70, inf])
def test_a_plate_across_a_channel_or_a_box_takes_up_as_on_a_line(end, rate):
    """Beyond the plate there is more fluid, which nothing may reach."""
    scene = Scene([plate(-10, 0)], BOX | {"x": [-40, end]}, [(30, 0, 0), (-25, 20, 20)])
    fields, uptakes, _ = scene.solve([rate])
    k = WAVENUMBERS
    echo = np.exp(-2 * k * min(end, 1e12))
    slope = k * -np.expm1(-2 * k * min(end, 1e12)) / (1 + echo)
    arriving = (np.exp(-30 * k) + echo * np.exp(30 * k)) / (1 + echo)
    assert uptakes[:, 0] == pytest.approx(arriving / (1 + slope / rate), rel=3e-3)
    assert np.abs(fields).max() < 1e-15


@pytest.fixture(scope="module")
def packed():
    shapes = [sphere((0, 0, 0), 37), sphere((58, 5, 36), 20), capsule((-9, 50, 40), (70, 50, 40), 4)]
    return shapes, BOX, [(60, 50, 0), (0, 40, 30), (40, 20, 0)]


def test_a_closed_box_loses_nothing(packed):
    scene = Scene(*packed)
    fluid = scene.walls.widths.prod() - sum(surface.volume for surface in scene.surfaces)
    fields, _, content = scene.solve([0, 0, 0])
    assert fields[:2] * WAVENUMBERS[:2, None] ** 2 * fluid == pytest.approx(1, rel=1e-4)
    assert content[:, 0] * WAVENUMBERS**2 == pytest.approx(1, rel=5e-3)
    # So slow a membrane sets the level alone, and still takes up all that is released.
    fields, uptakes, _ = scene.solve([0, 0, 1e-8])
    taking = 1e-8 * scene.surfaces[2].exact_area
    assert fields[0] == pytest.approx(1 / (taking + 1e-14 * fluid), rel=1e-4)
    assert uptakes[0].sum() == pytest.approx(taking / (taking + 1e-14 * fluid), rel=1e-5)


def test_a_box_equals_its_mirrored_double(packed):
    shapes, _, points = packed
    more = [shapes[0], shapes[1], capsule((-70, 50, 40), (70, 50, 40), 4), sphere((-58, 5, 36), 20)]
    single, double = (
        Scene(*packed, 0.004),
        Scene(more, BOX | {"x": [-60, 60]}, [*points, (-60, 50, 0)], 0.004),
    )
    double.points = points
    fields, uptakes, _ = single.solve([1e-3, 0.05, inf])
    direct, image = (double.solve([1e-3, 0.05, inf, 0.05], (x, 50, 0)) for x in (60, -60))
    assert worst(fields, direct[0] + image[0]) < 2e-3
    assert worst(uptakes, (direct[1] + image[1])[:, :3] * [0.5, 1, 0.5]) < 3e-3


def test_many_loads_are_summed_in_closed_form_to_the_same_answer(packed, monkeypatch):
    scene = Scene(*packed, tolerance=0.02)
    data, rates = (
        np.random.default_rng(0).normal(size=(40, scene.layers.offsets[-1])),
        scene.rates([0, inf, 0.1]),
    )
    many, few = (scene.layers.solve(rates, None, data[:count]) for count in (40, 2))
    assert many.notes["in_closed_form"] and not few.notes["in_closed_form"]
    assert worst(many.values[:, :2], few.values) < 1e-3
    monkeypatch.setattr(_summation, "MOST_TERMS", 2)
    unfinished = scene.layers.solve(rates, None, data[:2])
    assert unfinished.notes["in_closed_form"] and worst(unfinished.values, few.values) < 1e-3


def test_further_wavenumbers_get_what_a_fresh_method_gives(packed):
    scene, others = Scene(*packed, tolerance=0.02), np.array([0.9 + 2j, 1e-3, 0.02 + 0.05j, 0.5])
    fresh = SeriesMethod(0.02, scene.method.landmarks, None, "body", scene.walls)
    again, new = (method.layers(scene.surfaces, others, False) for method in (scene.method, fresh))
    solved = [each.solve(scene.rates([0, inf, 0.1])[:4], None, each.integrals[None]) for each in (again, new)]
    assert worst(solved[0].slopes, solved[1].slopes) < 1e-4


@pytest.mark.parametrize("expansion", ["body", "surface"])
def test_partial_sums_start_from_the_empty_box_and_close_in(expansion):
    table = problem([sphere((0, 0, 0), 20), sphere((40, 30, 20), 10)], BOX, [(60, 0, 0), (0, 50, 40)], 0.02)

    def reading(**changes):
        return subcutis.solve(table | changes, solver="adomian").concentration_mM["p0"]

    with pytest.warns(subcutis.SubcutisWarning):
        sums = [reading(solver={"adomian": {"order": n, "expansion": expansion}}) for n in (0, 1, 3, 20)]
    assert gap(sums[0], reading(body=[], boundary={})) < 1e-3
    whole = reading()
    gaps = [gap(each, whole) for each in sums]
    assert gaps[0] > gaps[1] > gaps[2] and gaps[3] < 2e-4


@pytest.mark.parametrize("corner", [(0, 0, 0), (60, 50, 40)])
def test_a_cell_seals_off_a_corner(corner):
    inward = np.where(corner, -1, 1)
    inside, outside = tuple((corner + inward).tolist()), tuple((corner + inward * [55, 45, 35]).tolist())
    scene = Scene(
        [sphere((corner + 15 * inward).tolist(), 23.0)],
        BOX,
        [outside, corner, (30, 25, 38 - corner[2] * 0.9)],
        0.02,
    )
    from_outside, from_inside = (scene.solve([0.0], source)[0] for source in (outside, inside))
    assert np.abs(from_outside[:, 0]).max() < 1e-15 and np.abs(from_inside[:, 1]).max() < 1e-15
    volumes = 1 / (WAVENUMBERS[0] ** 2 * np.array([from_inside[0, 0], from_outside[0, 1]]))
    [surface] = scene.surfaces
    assert volumes[0].real < 100 and volumes.sum() == pytest.approx(60 * 50 * 40 - surface.volume, rel=1e-5)
    assert scene.layers.on_triangles(scene.layers.integrals[:, None])[:, 0] == pytest.approx(surface.areas)


def test_a_map_and_a_ball_sensor_read_the_same_field_as_a_point():
    table = problem([sphere((0, 0, 0), 20)], {"z": [0, 40]}, [(40, 0, 40), (-30, 30, 0)], 0.02)
    table["probe"].append({"name": "ball", "position": [-30, 30, 0], "radius": 1})
    found = subcutis.solve(table, solver="adomian").concentration_mM
    maps = subcutis.snapshot(
        table, [3, 30], plane="z=0", points=3, box=[-30, 570, 30, 630, 0, 40], solver="adomian"
    )
    assert gap(found["ball"], found["p0"]) < 1e-3
    assert maps.concentration_mM.reshape(2, -1)[:, 0] == pytest.approx(found["p0"][2:], rel=2e-3)
