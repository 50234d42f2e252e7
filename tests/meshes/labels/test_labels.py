"""Label images whose true shapes are known: through `inspect`, as a shape, and what is refused."""

import json
import math

import h5py
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import subcutis
from subcutis._cli import run
from subcutis._engine.document import geometry_of
from subcutis.plugin import InputError, Resolution, SubcutisWarning, SurfaceIndex
from subcutis_meshes._labels import bodies
from subcutis_meshes._labels.shape import LabelImage, Labels


def balls(shape, centres, radius, steps=(1, 1, 1)):
    """All in the order z, y, x. Each voxel goes to the nearest centre within the radius."""
    points = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) * steps
    distances = np.array([np.linalg.norm(points - centre, axis=-1) for centre in centres])
    return np.where(distances.min(axis=0) <= radius, distances.argmin(axis=0) + 1, 0).astype(np.uint16)


BALL = balls((14, 16, 18), [(7, 8, 9)], 5)
PACKED = balls((20, 20, 20), np.random.default_rng(1).uniform(2, 18, (5, 3)), 99)


def hdf5(path, size=(1, 1, 1), **datasets):
    with h5py.File(path, "w") as file:
        for name, voxels in datasets.items():
            file[name] = voxels
            if size:
                file[name].attrs["element_size_um"] = size
    return path


def read(tmp_path, voxels, **keys):
    return LabelImage(**keys).read(hdf5(tmp_path / "a.h5", label=voxels))


def problem(path, **keys):
    return {
        "field": {"diffusion": "80 um^2/s"},
        "source": [{"position": [-10, 0, 0], "amount": 1e6}],
        "output": {"times": ["1 s"]},
        "boundary": {"cell": {"type": "absorbing"}},
        "body": [{"group": "cell", "shape": {"type": "labels", "path": str(path), **keys}}],
    }


def least_gap(first, second):
    return SurfaceIndex([second]).nearest(np.vstack([first.vertices, first.centroids]))[0].min()


@pytest.mark.filterwarnings("ignore:.*Parted touching cells")
def test_two_touching_balls_in_a_stack_with_a_double_z_step(tmp_path, capfd):
    voxels = balls((28, 56, 104), [(28, 28, 28.2), (28, 28, 75.8)], 24, (2, 1, 1))
    assert ((voxels[..., :-1] == 1) & (voxels[..., 1:] == 2)).any()
    path = hdf5(tmp_path / "a.h5", (0.5, 0.25, 0.25), label=voxels)
    volume, area = 4 / 3 * math.pi * 6**3, 4 * math.pi * 6**2
    assert run(["inspect", str(path), "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert (report["faults"], report["length_unit"]) == ([], "um")
    assert "by a gap of 0.06 µm" in report["repairs"][-1]
    for label, body in enumerate(report["bodies"], start=1):
        assert body["name"] == f"label-{label}"
        assert body["volume"] == pytest.approx((voxels == label).sum() / 32, rel=1e-3)
        assert (body["volume"], body["area"]) == pytest.approx((volume, area), rel=0.01)
    left, right = geometry_of(subcutis.load(problem(path))).surfaces()
    for body in (left, right):
        assert (body.volume, body.area) == pytest.approx((volume, area), rel=0.02)
    assert not SurfaceIndex([left, right]).contacts()
    assert least_gap(left, right) > 0.02


def test_long_voxels_leave_no_staircase(tmp_path):
    voxels = balls((12, 48, 48), [(24.7, 24, 24)], 20, (4, 1, 1))
    [body] = read(tmp_path, voxels, voxel_size=(1, 1, 4)).bodies
    assert body.area == pytest.approx(4 * math.pi * 400, rel=0.02)
    errors = np.linalg.norm(body.vertices - (24, 24, 24.7), axis=1) - 20
    assert errors.std() < 0.4 and np.abs(errors).max() < 2  # the slices fix the poles to half a step


@pytest.mark.parametrize("gap", [0.2, 3])
def test_a_flat_cleft_is_as_wide_as_asked(tmp_path, gap):
    content = read(tmp_path, np.repeat([1, 2], 16) * np.ones((20, 20, 1), int), gap=gap)
    assert least_gap(*content.bodies) == pytest.approx(gap, rel=0.1)


def test_packed_cells_are_closed_at_the_edge_and_stay_apart_when_remeshed(tmp_path):
    content = read(tmp_path, PACKED)
    counts = np.bincount(PACKED.ravel())[1:]
    assert [body.volume for body in content.bodies] == pytest.approx(counts, rel=0.01)
    assert all(np.abs(body.vertices - 10).max() < 10.75 for body in content.bodies)
    assert "Closed 5 cells cut by the image's edge." in content.repairs
    with pytest.warns(SubcutisWarning, match="Closed 5 cells"):
        surfaces = Labels(path=tmp_path / "a.h5", position=(0, 0, 100)).surfaces(Resolution(0.42))
    assert not content.faults() and not SurfaceIndex(surfaces).contacts()
    assert [body.volume for body in surfaces] == pytest.approx(counts, rel=0.05)
    assert all(np.abs(body.vertices - (0, 0, 100)).max() < 11.5 for body in surfaces)


def test_a_ball_from_an_image_absorbs_as_the_closed_form_says(tmp_path):
    path = hdf5(tmp_path / "a.h5", (0.4, 0.4, 0.4), label=(voxels := balls((28,) * 3, [(14,) * 3], 12)))
    radius = 0.4 * np.cbrt(voxels.sum() * 3 / 4 / math.pi)
    exact = 1e6 * radius / 10 * math.erfc((10 - radius) / math.sqrt(4 * 80))
    solution = subcutis.solve(problem(path, position=[0, 0, 0]))
    assert solution.absorbed["label-1"][-1] == pytest.approx(exact, rel=0.01)


def test_specks_pieces_hollows_and_enclosed_labels_are_counted(tmp_path):
    voxels = 7 * (balls((24, 24, 48), [(12, 12, 12), (12, 12, 36)], 10) > 0)
    voxels[9:15, 9:15, 9:15], voxels[0, 0, :3], voxels[23, 23, 47] = 3, 7, 9
    content = read(tmp_path, voxels)
    assert [body.name for body in content.bodies] == ["label-7-1", "label-7-2"]
    assert content.bodies[1].volume == pytest.approx(content.bodies[0].volume, rel=0.02)
    for note in (
        "2 specks of under 20 voxels",
        "1 region that another one encloses",
        "1 hollow",
        "1 label in",
    ):
        assert note in " ".join(content.repairs)


@pytest.mark.parametrize(
    ("voxels", "keys"),
    [
        (BALL > 0, {}),
        (BALL.astype(">f4"), {}),
        (BALL + 1, {"background": 1}),
        (BALL[None] * np.int64(2**40), {}),
    ],
    ids=["mask", "float", "background", "large"],
)
def test_ways_to_store_labels(tmp_path, voxels, keys):
    assert [body.volume for body in read(tmp_path, voxels, **keys).bodies] == pytest.approx(
        [BALL.sum()], 1e-3
    )


def test_a_large_image_is_sampled_and_keeps_its_volume(tmp_path, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_TRIANGLES", 3000)
    content = read(tmp_path, voxels := balls((40,) * 3, [(20,) * 3], 16))
    assert len(content.bodies[0].triangles) < 3000 and "Sampled one voxel in" in content.repairs[1]
    assert content.bodies[0].volume == pytest.approx(voxels.sum(), rel=1e-3)
    assert content.bodies[0].vertices.mean(axis=0) == pytest.approx([20] * 3, abs=0.3)


OME = {"PhysicalSizeX": 200, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.25, "PhysicalSizeZ": 0.5}


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (5, 4), "metadata": {"axes": "ZYX", "spacing": 0.5, "unit": "micron"}},
        {"imagej": True, "resolution": (0.005, 0.004), "metadata": {"spacing": 500, "unit": "nm"}},
        {"ome": True, "compression": "zlib", "metadata": {"axes": "ZYX", **OME}},
    ],
    ids=["imagej", "nanometres", "ome"],
)
def test_voxel_sizes_from_tiff_metadata(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.TIF", BALL, **options)
    [body] = LabelImage().read(path).bodies
    assert body.volume == pytest.approx(BALL.sum() * 0.2 * 0.25 * 0.5, rel=1e-3)
    assert body.vertices.mean(axis=0) == pytest.approx([9 * 0.2, 8 * 0.25, 7 * 0.5], abs=0.01)


def test_without_a_voxel_size_inspect_says_so_and_solving_is_refused(tmp_path, capfd):
    for page in BALL:
        tifffile.imwrite(path := tmp_path / "a.tif", page, append=True)
    assert run(["inspect", str(path)]) == 0
    assert "Measured in voxels" in capfd.readouterr().out
    assert run(["inspect", str(path), "--set", "voxel_size=500 nm", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["bodies"][0]["volume"] == pytest.approx(
        BALL.sum() / 8, rel=1e-3
    )
    assert run(["inspect", str(path), "--set", "voxel_size=-1"]) == 2
    with pytest.raises(InputError, match=r"gives no voxel size\. Add voxel_size"):
        subcutis.solve(problem(path))
    with pytest.raises(InputError, match='type = "labels"'):
        subcutis.solve(problem(path, type="file", unit="um"))
    loaded = subcutis.load(problem(path, voxel_size=[1, 1, "2 um"]))
    assert subcutis.load(loaded.resolved()).body == loaded.body


def test_the_dataset_named_as_labels_is_taken_or_all_are_listed(tmp_path):
    path = hdf5(tmp_path / "a.h5", **{"raw": PACKED, "volumes/segmentation": BALL, "label_names": [1, 2]})
    assert len(LabelImage().read(path).bodies) == 1
    hdf5(path, cells=BALL, nuclei=BALL * 2)
    with pytest.raises(InputError, match=r"dataset = .* 'cells' \(14, 16, 18\), 'nuclei'"):
        LabelImage().read(path)
    assert LabelImage(dataset="/nuclei").read(path).bodies[0].name == "label-2"


@pytest.mark.parametrize(
    ("voxels", "message"),
    [
        (np.random.default_rng(0).poisson(20 + 100 * BALL), "not segmented"),
        (np.random.default_rng(0).integers(0, 60_000, BALL.shape), "not segmented"),
        (ndimage.gaussian_filter(balls((40,) * 3, [(20,) * 3], 12) * 255, 2), "not segmented"),
        (BALL * 0.7, "not segmented"),
        (0 * BALL, "all its voxels are 0"),
        (BALL[7], "16 × 18, not a stack"),
        (np.stack([BALL, BALL]), "not a stack"),
    ],
    ids=["noisy", "noise", "blurred", "fractions", "empty", "slice", "channels"],
)
def test_what_is_no_segmented_stack_is_refused(tmp_path, voxels, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, voxels)


def test_an_image_past_the_limit_is_refused_before_it_is_loaded(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("label", (10**4,) * 3, "u2", chunks=(16,) * 3)
    with pytest.raises(InputError, match="1,000,000,000,000 voxels; the limit is 300,000,000"):
        LabelImage().read(path)


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"metadata": None, "compression": "zlib"}]
)
def test_a_short_tiff_file_is_refused_or_still_whole(tmp_path, options, capfd):
    tifffile.imwrite(path := tmp_path / "a.tif", BALL, **options)
    content = path.read_bytes()
    for size in range(0, len(content), len(content) // 12):
        path.write_bytes(content[:size])
        try:
            assert LabelImage().read(path).bodies[0].volume == pytest.approx(BALL.sum(), rel=1e-3)
        except InputError as error:
            assert "a.tif" in str(error)
    assert capfd.readouterr() == ("", "")
