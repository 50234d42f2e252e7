import subprocess
import sys
import warnings
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pytest

import subcutis
from subcutis._engine.document import geometry_of
from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis.plugin import Ball, InputError, Resolution, Shape, SubcutisWarning, Surface, SurfaceIndex
from subcutis_meshes import Capsule, Sphere
from support.shapes import counts, geometry, least_gap

ASKEW = np.array([2, 3, 6]) / 7


def ball(distance=0.0, radius=1.0):
    return Sphere(center=distance * ASKEW, radius=radius)


class Given(Shape):
    """A third party's shape, which ignores the resolution."""

    name: ClassVar[str] = "given"
    parts: Any

    def surfaces(self, resolution):
        return self.parts


def fixed(distance=0.0, **changes):
    return replace(ball(distance).surfaces(Resolution(0.7))[0], **changes)


def test_no_bodies_is_free_space():
    assert geometry(source=Ball((0, 0, 0))).surfaces(1.6) == ()


def test_every_body_of_the_paper_follows_the_coarsening():
    paper = geometry_of(subcutis.load("paper-scaled"))
    fine, plain, coarse = (counts(paper.surfaces(coarsening)) for coarsening in (0.7, 1, 1.6))
    assert 2300 < plain.sum() < 2700
    assert plain / coarse == pytest.approx(1.6**2, rel=0.1)
    assert fine / plain == pytest.approx(0.7**-2, rel=0.1)


def test_the_count_is_inversely_proportional_to_the_tolerance():
    loose, tight = (counts(geometry(ball(), tolerance=t).surfaces())[0] for t in (0.005, 0.0005))
    assert tight / loose == pytest.approx(10, rel=0.1)


def test_surfaces_are_the_same_in_another_process_which_loads_no_heavy_library():
    code = """
import sys, subcutis
from subcutis._engine.document import geometry_of
import numba, subcutis._engine.geometry.trees as trees, numpy
trees._dot((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
before = set(sys.modules)
paper = geometry_of(subcutis.load("paper-scaled"))
print([repr(float(s.vertices.sum())) for s in paper.surfaces(1.6)])
assert not [m for m in set(sys.modules) - before if m.startswith(("scipy", "trimesh", "pint"))]
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    paper = geometry_of(subcutis.load("paper-scaled"))
    assert printed.strip() == str([repr(float(s.vertices.sum())) for s in paper.surfaces(1.6)])


@pytest.mark.parametrize("gap", [0.2, 0.02, 0.003])
@pytest.mark.parametrize("other", [1.0, 0.1])
def test_a_narrow_gap_keeps_its_width_for_few_triangles(gap, other):
    pair = geometry(ball(), ball(1 + gap + other, other))
    assert least_gap(pair.surfaces()) == pytest.approx(gap, rel=0.2)
    assert counts(pair.surfaces()).max() < 400
    assert (counts(pair.surfaces()) > 1.8 * counts(pair.surfaces(1.6))).all()
    assert SurfaceIndex(pair.surfaces(1.6)).contacts() == []


@pytest.mark.parametrize("tolerance", [0.005, 0.1])
def test_a_cell_close_to_a_thin_capsule_stays_clear_at_every_coarsening(tolerance):
    tube = Capsule(start=(-40, 6.02, 0), end=(40, 6.02, 0), radius=1)
    pair = geometry(ball(radius=5), tube, tolerance=tolerance)
    for coarsening in (0.7, 1, 1.6):
        assert SurfaceIndex(pair.surfaces(coarsening)).contacts() == []


@pytest.mark.parametrize("overlap", [0, 0.002, 0.02, 0.5, 2])
@pytest.mark.parametrize("tolerance", [0.005, 0.1])
def test_overlaps_too_shallow_for_the_first_triangles_are_refused_too(overlap, tolerance):
    with pytest.raises(InputError, match=r"'sphere1' and 'sphere2' overlap or touch near \("):
        geometry(ball(), ball(2 - overlap), tolerance=tolerance).surfaces(1.6)


def test_a_nested_body_is_refused():
    with pytest.raises(InputError, match=r"'sphere2' at .* inside body 'sphere1'"):
        geometry(ball(), ball(0.3, 0.2)).surfaces()


@pytest.mark.parametrize("distance", [0.2, 0.01])
def test_triangles_shrink_towards_a_source(distance):
    source = (1 + distance) * ASKEW
    (surface,) = geometry(ball(), source=Ball(tuple(source))).surfaces()
    spans = np.linalg.norm(surface.centroids - source, axis=1)
    assert (np.sqrt(surface.areas) < 0.5 * spans).all()
    assert SurfaceIndex([surface]).nearest(source)[0] == pytest.approx(distance, rel=0.05)


@pytest.mark.parametrize(
    ("distance", "radius", "words"),
    [
        (0, 0, "inside"),
        (0.99, 0, "inside"),
        (1, 0, "on the surface of"),
        (1.49, 0.5, "reaches"),
        (3, 9, "reaches"),
    ],
)
def test_a_sensor_in_or_on_a_body_is_refused(distance, radius, words):
    with pytest.raises(InputError, match=f"sensor = .* {words} body 'sphere1'"):
        geometry(ball(), sensor=Ball(tuple(distance * ASKEW), radius)).surfaces()


def test_a_ball_sensor_may_come_close():
    close = geometry(ball(), sensor=Ball(tuple(2.01 * ASKEW), 1.0))
    assert SurfaceIndex(close.surfaces(1.6)).nearest(2.01 * ASKEW)[0] > 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: {"triangles": s.triangles[1:]}, "is open near"),
        (lambda s: {"triangles": s.triangles[:, ::-1]}, "inward normals"),
        (lambda s: {"triangles": np.vstack([s.triangles[1:], s.triangles[0, ::-1]])}, "mixed normals"),
        (lambda s: {"triangles": s.triangles + 1}, "finite vertices"),
        (lambda s: {"vertices": s.vertices * np.nan}, "finite vertices"),
        (lambda s: {"vertices": np.vstack([-1.5 * s.vertices[0], s.vertices[1:]])}, "intersects itself"),
        (lambda s: {"vertices": s.vertices * 1e-7}, "Check the units"),
        (lambda s: {"vertices": s.vertices + 1e12}, "too small for its distance"),
    ],
)
def test_a_third_partys_faulty_surface_is_refused(change, words):
    with pytest.raises(InputError, match=f"body 'given1' .*{words}"):
        geometry(Given(parts=[fixed(**change(fixed()))])).surfaces()


def test_a_shapes_warning_is_raised_once_and_kept():
    class Repaired(Given):
        def surfaces(self, resolution):
            warnings.warn("mended", SubcutisWarning, stacklevel=1)
            return self.parts

    built = geometry(Repaired(parts=[fixed()]))
    with pytest.warns(SubcutisWarning) as caught:
        built.surfaces(1.6)
    assert [str(warning.message) for warning in caught] == built.warnings == ["mended"]


def test_too_many_bodies_are_refused():
    with pytest.raises(InputError, match="20,001 bodies"):
        geometry(*[ball()] * 20_001).surfaces()


def labels(*tables):
    return [(surface.name, surface.group) for surface in Geometry(tables, {}, 0.005).surfaces()]


def test_a_table_names_and_groups_its_only_body():
    shape = Given(parts=[fixed(name="own", group="theirs")])
    assert labels(Placed("mine", "cell", shape)) == [("mine", "cell")]
    assert labels(Placed("", "", shape)) == [("own", "theirs")]


def test_a_shape_that_tells_kinds_apart_keeps_its_groups():
    shape = Given(parts=[fixed(), fixed(4, name="tube", group="vessel"), fixed(8)])
    assert labels(Placed("fat", "cell", shape)) == [("fat-1", "cell"), ("tube", "vessel"), ("fat-2", "cell")]


def test_own_names_get_a_prefix_only_if_they_clash():
    left = Placed("left", "cell", Given(parts=[fixed(0, name="a"), fixed(4, name="b")]))
    right = Placed("right", "cell", Given(parts=[fixed(8, name="a"), fixed(12, name="c")]))
    assert [name for name, _ in labels(left, right)] == ["left-a", "b", "right-a", "c"]


def test_a_name_used_twice_is_refused():
    with pytest.raises(InputError, match="2 bodies have the name 'twin'"):
        labels(Placed("twin", "cell", ball()), Placed("twin", "cell", ball(4)))


def test_subdivision_keeps_the_shape_and_shares_midpoints():
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    coarse = Surface(corners, np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]), name="cell")
    fine = coarse.subdivided()
    assert (len(fine.vertices), fine.name, fine.volume) == (10, "cell", pytest.approx(1 / 6))
    assert fine.areas == pytest.approx(np.repeat(coarse.areas, 4) / 4)
    assert fine.normals == pytest.approx(np.repeat(coarse.normals, 4, axis=0))
