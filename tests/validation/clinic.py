"""The studies of docs/clinic.md. `tables.py` prints their tables, and `draw_figures.py` their figures."""

import math
import tomllib
from dataclasses import dataclass
from importlib import resources

import matplotlib
import numpy as np
from fat_picture import save

import subcutis
from subcutis._engine.document import geometry_of
from subcutis._output import style
from subcutis.plugin import SurfaceIndex

FAT = tomllib.loads((resources.files("subcutis") / "examples" / "fat.toml").read_text(encoding="utf-8"))
SHAPE, CENTRE = "body.cell.shape", FAT["sensor"]["position"]
LUIJF = {-30: 11.7, -15: 9.3, 0: 12.3}
"""The published peak in mM, by the time of the bolus in minutes."""


@dataclass(frozen=True)
class Case:
    """`fat` with some keys changed."""

    scenario: subcutis.Scenario
    window: subcutis.Window
    run: subcutis.Run

    @staticmethod
    def of(changes):
        scenario = subcutis.load("fat", changes)
        return Case(scenario, subcutis.find_window(scenario), subcutis.simulate(scenario))

    def group(self, name):
        return [surface for surface in self.run.surfaces if surface.group == name]

    @property
    def volume(self):
        return float(geometry_of(self.scenario).walls.widths.prod())

    @property
    def diameter(self):
        wholes = np.array([(cell.whole or cell).volume for cell in self.group("cell")])
        shares = [cell.volume for cell in self.group("cell")] / wholes
        return np.average(np.cbrt(6 / math.pi * wholes), weights=shares)

    @property
    def vessel_area(self):
        return sum(vessel.area * vessel.area_ratio for vessel in self.group("vessel"))

    @property
    def density(self):
        radius = FAT["body"][0]["shape"]["capillary_radius"]
        return 1e6 * self.vessel_area / (math.tau * radius) / self.volume

    @property
    def distance(self):
        return SurfaceIndex(self.group("vessel")).nearest(np.array(self.scenario.sensor.position))[0][0]

    @property
    def washout(self):
        """V/(PA), the delay of well-mixed fluid with no uptake."""
        fluid = self.volume - sum(surface.volume for surface in self.run.surfaces)
        return fluid / (self.scenario.boundary["vessel"].glucose.rate * self.vessel_area)


def steady_ratio(species, level, membrane):
    """The sensor's concentration over the blood's, while that is held at `level` mM."""
    field = {key: FAT[species][key] for key in ("diffusion", "degradation") if key in FAT[species]}
    problem = {key: FAT[key] for key in ("domain", "body")} | {
        "field": field | {"basal": f"{level} mM"},
        "probe": [{"name": "sensor", "position": CENTRE}],
        "output": {"times": ["1 min"]},
        "boundary": {"cell": membrane, "vessel": FAT["boundary"]["vessel"][species]},
    }
    solution = subcutis.solve(problem)
    return f"{100 * solution.concentration_mM['sensor'][0] / level:.0f} %"


def far_places(case):
    """Places in the fluid at a middling distance from the capillaries, and at the greatest."""
    points = np.random.default_rng(0).uniform(5, 195, (50_000, 3))
    index = SurfaceIndex(case.run.surfaces)
    points = points[(index.inside(points) < 0) & (index.nearest(points)[0] > 4)]
    distances = SurfaceIndex(case.group("vessel")).nearest(points)[0]
    middle = abs(distances - (distances.max() + case.distance) / 2).argmin()
    return points[[middle, distances.argmax()]].round(1).tolist()


def in_box(diameter, side):
    box = {f"domain.{axis}": [0, side] for axis in "xyz"}
    return box | {f"{SHAPE}.diameter": diameter, "sensor.position": [side / 2] * 3}


def cases():
    """The example, and then its variants by what they change."""
    yield "nothing", (fat := Case.of({}))
    for diameter, side in ((75, 170), (150, 300)):
        yield "cell size", Case.of(in_box(diameter, side))
    for density in (65, 200):
        yield "density", Case.of({f"{SHAPE}.capillary_density": f"{density} mm/mm^3"})
    for place in far_places(fat):
        yield "distance", Case.of({f"{SHAPE}.keep_clear": [{"position": CENTRE}], "sensor.position": place})


def comparison_table():
    yield "quantity", "published", "ours"
    fat, cell = Case.of({}), FAT["boundary"]["cell"]
    delay = f"{fat.run.delay_s / 60:.1f} min"
    yield "The delay from the plasma to the fluid", "5.3 to 6.2 min (Basu 2013)", delay
    insulin = steady_ratio("insulin", 1176e-9, cell["insulin"])
    yield "Insulin in the fluid over the plasma's, in an infusion", "56 % (Jansson 1993)", insulin
    ratios = [f"{steady_ratio('glucose', level, cell['glucose']['open'])} at {level} mM" for level in (6, 10)]
    published = "77 to 83 % (Lindpointner 2010)"
    yield "Glucose in the fluid over the plasma's, under insulin", published, ", ".join(ratios)
    runs = [subcutis.simulate("fat", inject=60 * time) for time in LUIJF]
    blood = ", ".join(f"{run._perfusion.glucose_mM.values.max():.1f}" for run in runs)
    sensor = ", ".join(f"{run.curve.peak:.1f}" for run in runs)
    published = f"{', '.join(map(str, LUIJF.values()))} mM (Luijf 2010)"
    ours = f"{blood} mM in the blood; {sensor} mM at the sensor"
    yield "The peak for an injection 30, 15 and 0 min before the meal", published, ours
    best = f"{-fat.window.safest.injection_s / 60:.0f} min before"
    yield "The best time to inject", "15 to 20 min before (Slattery 2018)", best


def tissue_table():
    measures = "cells (µm)", "capillaries (mm/mm³)", "sensor to capillary (µm)"
    yield "changed", *measures, "delay (min)", "V/(PA) (min)", "fasting reading (mM)", "window (min)"
    for changed, case in cases():
        yield (
            changed,
            *(f"{measure:.0f}" for measure in (case.diameter, case.density, case.distance)),
            f"{case.run.delay_s / 60:.1f}",
            f"{case.washout / 60:.1f}",
            f"{case.run.curve.values[0]:.2f}",
            " to ".join(f"{edge / 60:.1f}" for edge in case.window.intervals_s[0]),
        )


def draw_comparison():
    figure, (peaks, lows) = style.panels(1, 2, 2.7)
    tried = subcutis.find_window(subcutis.load("fat", {"optimizer.bracket.step": "2 min"})).as_dict()
    times = np.array(tried["injection_s"]) / 60
    for axes, name, limit in ((peaks, "peak", tried["threshold_mM"]), (lows, "lowest", tried["floor_mM"])):
        axes.plot(times, tried[f"blood_{name}_mM"], color=style.RED, label="our blood")
        axes.plot(times, tried[f"{name}_mM"], color=style.BLUE, label="our sensor")
        style.draw_threshold(axes, limit, None)
        axes.axvspan(-20, -15, color="0.85", lw=0, label="best time, Slattery 2018")
        axes.axvline(tried["safest"]["injection_s"] / 60, color=style.GREEN, label="our widest margin")
        axes.set(xlabel="Time of the bolus, from the meal (min)", ylabel=f"{name.capitalize()} glucose (mM)")
    peaks.plot(list(LUIJF), list(LUIJF.values()), "ko", ms=4.5, label="peaks, Luijf 2010")
    figure.legend(*peaks.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    save(figure, "clinic")


def draw_studies(studies):
    figure, axes = style.panels(2, 3, 4.0, sharex="col", sharey="row")
    for top, bottom, (label, (measure, cases)) in zip(axes[:3], axes[3:], studies.items(), strict=True):
        values = [getattr(case, measure) for case in cases]
        delays, errors = np.array([(case.run.delay_s, case.run.delay_error_s) for case in cases]).T / 60
        top.axhspan(5.3, 6.2, color="0.85", lw=0, label="Basu 2013")
        top.errorbar(values, delays, errors, marker="o", color=style.BLUE)
        edges = np.array([case.window.intervals_s[0] for case in cases]).T / 60
        bottom.fill_between(values, *edges, color=style.GREEN, alpha=0.15, lw=0)
        bottom.plot(values, edges.T, marker="o", color=style.GREEN)
        bottom.set_xlabel(label)
    axes[0].set(ylabel="Sensor's delay (min)", ylim=(0, None))
    axes[0].legend(loc="lower left")
    axes[3].set_ylabel("Window (min from the meal)")
    save(figure, "clinic-tissue")


def main():
    fat, small, large, sparse, dense, *far = (case for _, case in cases())
    studies = {
        "Cell diameter (µm)": ("diameter", [small, fat, large]),
        "Capillary density (mm/mm³)": ("density", [sparse, fat, dense]),
        "Sensor to capillary (µm)": ("distance", [fat, *far]),
    }
    with matplotlib.rc_context(style.STYLE):
        draw_comparison()
        draw_studies(studies)


if __name__ == "__main__":
    main()
