"""The report's 3D view, and the whole page in a real browser."""

import base64
import itertools
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import subcutis
from subcutis._output import scene
from subcutis.plugin import Surface
from support import stand_in

NAME = "</script><script>console.error('ran')</script><img src=x>"


def crowded(run):
    """The run with 1,000 copies of its cell, of 1,280 triangles each."""
    import trimesh

    ball = trimesh.creation.icosphere(3, 40)
    cells = [
        Surface(ball.vertices + 100 * np.array(place), np.array(ball.faces), f"cell{number}", "cell")
        for number, place in enumerate(itertools.product(range(1, 11), repeat=3))
    ]
    return replace(run, surfaces=tuple(cells))


def test_a_thousand_cells_are_simplified_and_stay_in_place(stand_ins):
    run = crowded(subcutis.simulate(stand_in.scenario(), solver="exact"))
    packed = scene.scene(run.provenance.scenario._points(), run.surfaces, run.provenance.scenario.walls)
    vertices = (
        np.frombuffer(base64.b64decode(packed["vertices"]), "<u2").reshape(-1, 3) * packed["size"] / 65535
    )
    triangles = np.frombuffer(base64.b64decode(packed["triangles"]), "<u4").reshape(-1, 3)
    assert sum(count for *_, count in packed["bodies"]) == len(triangles) < 1.2 * scene.MOST_TRIANGLES
    last = Surface(vertices, triangles[-packed["bodies"][-1][2] :])
    assert last.volume == pytest.approx(run.surfaces[-1].volume, rel=0.1)
    np.testing.assert_allclose(last.centroids.mean(axis=0), 1000, atol=5)


# Turns the view as a user would, and notes whether the picture changed.
DRAG = """<script>
const before = canvas.toDataURL();
canvas.dispatchEvent(new PointerEvent("pointerdown", { clientX: 100, clientY: 100 }));
dispatchEvent(new PointerEvent("pointermove", { clientX: 180, clientY: 130 }));
render();
canvas.dataset.turned = canvas.toDataURL() !== before;
console.log("listening");
</script></body>"""


@pytest.mark.validation
@pytest.mark.parametrize("many", [False, True])
def test_in_chromium_the_view_turns_with_no_error_and_no_request(stand_ins, tmp_path, many):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    run = subcutis.simulate(stand_in.scenario(NAME), solver="exact")
    page = subcutis.save(crowded(run) if many else run, tmp_path / "out")
    page.write_text(page.read_text(encoding="utf-8").replace("</body>", DRAG), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--enable-logging=stderr"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += [f"--log-net-log={tmp_path / 'net.json'}", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    ran = subprocess.run(
        [browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=240, check=True
    )

    assert int(re.search(r'data-drawn="(\d+)"', ran.stdout)[1]) > 5000
    assert 'data-turned="true"' in ran.stdout
    # The page's policy blocks every request, and a blocked one would show on the console.
    assert re.findall(r'CONSOLE.*?\] "(.*?)"', ran.stderr) == ["listening"]
    events = json.loads((tmp_path / "net.json").read_text())["events"]
    initiators = {event["params"].get("initiator") for event in events if "params" in event}
    assert initiators <= {None, "not an origin"}  # the rest are the browser's own
