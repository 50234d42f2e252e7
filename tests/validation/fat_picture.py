"""Draws docs/figures/fat.png: the tissue of the example `fat`, its reading and its window."""

import io
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import ConvexHull

import subcutis
from subcutis._output import style

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
SIDE = 200.0
MEMBRANE, SECTION, VESSEL = map(np.array, map(to_rgb, ("#f2c14e", "#fcebb6", "#d1342f")))


def unit(vector):
    return np.divide(vector, np.linalg.norm(vector))


EYE = unit([1.0, 0.72, 0.62])
RIGHT = unit(np.cross([0, 0, 1], EYE))
SCREEN = np.array([RIGHT, np.cross(EYE, RIGHT)]).T
LIGHT = unit(EYE + SCREEN @ [-0.55, 0.8])


def save(figure, name):
    """With a palette, which makes the file a third of the size."""
    figure.savefig(buffer := io.BytesIO(), dpi=190)
    image = (
        Image.open(buffer).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    image.save(FIGURES / f"{name}.png", optimize=True)


def draw_tissue(axes, surfaces, sensor):
    """Without the cells in front of the sensor, so that it and the capillaries show."""
    offsets = np.array([surface.vertices.mean(axis=0) for surface in surfaces]) - sensor
    is_removed = (offsets @ EYE > 22) & (offsets[:, 2] > -60)
    shown = [s for s, gone in zip(surfaces, is_removed, strict=True) if s.group == "vessel" or not gone]
    corners = np.array(np.meshgrid(*[[0, SIDE]] * 3)).reshape(3, -1).T
    for a, b in zip(*np.nonzero(np.triu((corners[:, None] != corners).sum(axis=2) == 1)), strict=True):
        is_near = (corners[[a, b]] == SIDE).all(axis=0).any()
        axes.plot(*(corners[[a, b]] @ SCREEN).T, color="0.45", lw=0.5, zorder=3 if is_near else 0)
    triangles, colours = [], []
    for surface in shown:
        fine = surface.subdivided()  # small triangles sort well by depth
        facing = fine.normals @ EYE > 0
        depth = (fine.centroids[facing] - sensor) @ EYE / SIDE
        light = (0.62 + 0.42 * fine.normals[facing] @ LIGHT) * (1 + 0.45 * np.minimum(depth, 0))
        triangles.append(fine.corners[facing])
        colours.append(np.outer(light, VESSEL if surface.group == "vessel" else MEMBRANE).clip(0, 1))
    triangles, colours = np.vstack(triangles), np.vstack(colours)
    order = np.argsort(triangles.mean(axis=1) @ EYE)
    axes.add_collection(PolyCollection(triangles[order] @ SCREEN, color=colours[order], lw=0, aa=False))
    for surface in shown:
        for axis, shade in enumerate((0.96, 0.88, 1.0)):
            whole = (surface.whole or surface).vertices
            if len(rim := whole[whole[:, axis] == SIDE].clip(0, SIDE)) > 2:
                outline = rim[ConvexHull(np.delete(rim, axis, axis=1)).vertices] @ SCREEN
                colour = VESSEL if surface.group == "vessel" else SECTION
                axes.fill(*outline.T, fc=shade * colour, ec=0.7 * MEMBRANE, lw=0.4, zorder=2)
    place = sensor @ SCREEN
    axes.plot(*place, "o", color=style.BLUE, mec="white", mew=0.8, ms=7, zorder=4)
    pointer = {"arrowstyle": "-", "color": style.BLUE, "lw": 0.8}
    axes.annotate("sensor", place, place + np.array([88, 132]), color=style.BLUE, arrowprops=pointer)
    axes.text(*([SIDE, SIDE / 2, -22] @ SCREEN), "0.2 mm", ha="right", va="top", color=style.GREY)
    axes.set(aspect="equal", title="Fat cells and capillaries, cut away")
    axes.margins(0.01)
    axes.axis("off")


def draw_reading(axes, window, run):
    for curve, label, colour, place in (
        (window.curves[None], "sensor, no bolus", "0.5", (1.7, 13.8)),
        (run._perfusion.glucose_mM, "blood", style.RED, (3.9, 7.9)),
        (run.curve, "sensor", style.BLUE, (2.9, 5.7)),
    ):
        axes.plot(curve.times / 3600, curve.values, color=colour)
        axes.text(*place, label, color=colour)
    axes.set(xlim=(run.injection_s / 3600, 6), ylim=(2.5, None), xlabel="Time since the meal (h)")
    axes.set(ylabel="Glucose (mM)", title=f"2 U, {-run.injection_s / 60:.0f} min before a meal of 60 g")


def draw_window(axes, window):
    tried = window.as_dict()
    times, [edges] = np.array(tried["injection_s"]) / 60, np.array(window.intervals_s) / 60
    axes.axvspan(*edges, color=style.BLUE, alpha=0.14, lw=0)
    for label in ("peak", "lowest"):
        key = f"{label}_mM"
        axes.plot(times, tried[key], color=style.BLUE)
        axes.text(
            edges.mean(),
            np.interp(edges.mean(), times, tried[key]) + 0.5,
            label,
            color=style.BLUE,
            ha="center",
        )
    axes.set(xlim=times[[0, -1]], xlabel="Injection (min from the meal)")
    axes.set_title("Window: {:.0f} to {:.0f} min".format(*edges).replace("-", "−"))


def main():
    scenario = subcutis.load("fat")
    window, run = subcutis.find_window(scenario), subcutis.simulate(scenario)
    with matplotlib.rc_context(style.STYLE):
        figure = Figure(figsize=(8.6, 3.1), layout="constrained")
        left, right = figure.subfigures(1, 2, width_ratios=(1, 2))
        tissue, (reading, edges) = left.subplots(), right.subplots(1, 2, sharey=True)
        draw_tissue(tissue, run.surfaces, np.array(scenario.sensor.position))
        draw_reading(reading, window, run)
        draw_window(edges, window)
        for name, level in (("threshold", window.threshold_mM), ("floor", window.floor_mM)):
            style.draw_threshold(reading, level, None)
            style.draw_threshold(edges, level, None)
            reading.text(6, level - 0.15, name, ha="right", va="top", fontsize=7.5)
        right.supxlabel(
            "A research model, and no dosing advice.", x=0.995, ha="right", size=7, color=style.GREY
        )
        save(figure, "fat")


if __name__ == "__main__":
    main()
