import threading

import numpy as np
import pytest

import subcutis
from subcutis import _cache
from subcutis.plugin import Cache, fingerprint
from subcutis_adomian._solver import Adomian
from support import installing
from support.spheres import scenario


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("SUBCUTIS_CACHE", str(tmp_path))
    return tmp_path


def reading(**values):
    return subcutis.simulate(subcutis.load(scenario()).with_values(values), inject=0).glucose_mM


def test_a_second_run_does_not_wake_the_solver(folder, monkeypatch):
    first = reading()
    monkeypatch.setattr(Adomian, "prepare", None)
    assert np.array_equal(reading(), first)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:600] + b"?!" + b[602:]]
)
def test_a_damaged_entry_is_computed_again(folder, damage):
    first = reading()
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert reading() == pytest.approx(first, rel=1e-6)


@pytest.mark.parametrize(
    "change",
    [{"body.0.shape.radius": 51}, {"sensor.radius": 9}, {"gate.delay": "4 s"}, {"insulin.amount": 1e6}],
)
def test_a_changed_scenario_gets_its_own_answer(folder, change):
    assert not np.allclose(reading(), reading(**change), rtol=1e-4)


def test_an_interrupted_write_leaves_nothing(tmp_path, monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Cache(tmp_path).write("key", {"a": np.ones(3)})
    assert not list(tmp_path.iterdir())


def test_trimming_spares_other_files(tmp_path, monkeypatch):
    (tmp_path / "mine.npz").write_bytes(b"data")
    cache = Cache(tmp_path)
    cache.write(fingerprint(1), {"a": np.ones(3)})
    monkeypatch.setattr(_cache, "SIZE_LIMIT", 0)
    cache.trim()
    assert [path.name for path in tmp_path.iterdir()] == ["mine.npz"]


def test_files_count_by_content_and_opaque_objects_never_match(tmp_path):
    (path := tmp_path / "cell.stl").write_text("one")
    before = fingerprint(path)
    path.write_text("two")
    assert fingerprint(path) != before
    assert fingerprint(lock := threading.Lock()) != fingerprint(lock)


def test_the_limit_holds_all_through_a_sweep_which_can_still_resume(plugin, tmp_path, monkeypatch):
    sizes, write = [], Cache.write

    def measuring(cache, key, arrays):
        write(cache, key, arrays)
        sizes.append(sum(path.stat().st_size for path in cache.folder.iterdir()))

    monkeypatch.setattr(Cache, "write", measuring)
    monkeypatch.setattr(_cache, "SIZE_LIMIT", 100_000)
    vary = {"glucose.amount": [1e14 + n for n in range(20)]}
    runs = [subcutis.sweep(installing.scenario(), vary, solver="quick", workers=1) for _ in range(2)]
    assert 70_000 < max(sizes) <= 100_000
    assert runs[1].resumed == 20
