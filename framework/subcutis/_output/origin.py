"""What every saved result says of where it came from."""

import contextlib
import platform
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from subcutis import __version__
from subcutis._jobs.compare import Comparison
from subcutis._jobs.provenance import Provenance
from subcutis._jobs.reproduce import Reproduction
from subcutis._jobs.simulate import Run
from subcutis._jobs.snapshot import Maps
from subcutis._jobs.sweep.job import Sweep
from subcutis._jobs.window import Window
from subcutis._output.words import DISCLAIMER, SCALE_NOTE
from subcutis._therapy.scenario import Scenario

FORMAT = 1
"""Of saved results. Names may be added within a format; none changes its meaning."""

Result = Run | Window | Comparison | Sweep | Maps | Reproduction

_JOBS = {
    Run: "simulate",
    Window: "window",
    Comparison: "compare",
    Sweep: "sweep",
    Maps: "snapshot",
    Reproduction: "reproduce",
}
_LIBRARIES = ("numpy", "scipy", "numba", "gmsh", "bempp-cl", "scikit-fem", "meshio", "trimesh", "xarray")


@dataclass(frozen=True)
class Origin:
    job: str
    scenario: Scenario
    solvers: dict[str, dict[str, Any]]
    """Each solver's options, with defaults filled in."""
    warnings: list[str]
    cites: list[str]

    @staticmethod
    def of(result: Result) -> "Origin":
        if type(result) not in _JOBS:
            raise TypeError(f"expected the result of a subcutis job, not {type(result).__name__}")
        job = _JOBS[type(result)]
        if isinstance(result, Sweep):
            messages = [message for point in result.points for message in point["warnings"]]
            return Origin(job, result.scenario, {result.solver: result.solver_options}, _once(messages), [])
        sources: list[Provenance]
        if isinstance(result, Comparison):
            runs = [*result.runs.values(), *(partial.run for partial in result.orders if partial.run)]
            sources = [run.provenance for run in runs] + [w.provenance for w in result.windows.values()]
            scenario = result.scenario
        elif isinstance(result, Reproduction):
            scenario, sources = result.scenario, result.sources
        else:
            scenario, sources = result.provenance.scenario, [result.provenance]
        solvers: dict[str, dict[str, Any]] = {}
        for source in sources:
            solvers.setdefault(source.solver, source.options)
        messages = [message for source in sources for message in source.warnings]
        return Origin(job, scenario, solvers, _once(messages), _once([c for s in sources for c in s.cites]))

    def as_dict(self) -> dict[str, Any]:
        return {
            "product": "subcutis",
            "format": FORMAT,
            "job": self.job,
            "title": self.scenario.title,
            "notice": " ".join([DISCLAIMER, *scale_note(self.scenario)]),
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": versions(),
            "solvers": self.solvers,
            "seed": {name: options["seed"] for name, options in self.solvers.items() if "seed" in options},
            "warnings": self.warnings,
            "cites": self.cites,
            "scenario": self.scenario.resolved(),
        }


def scale_note(scenario: Scenario) -> list[str]:
    return [SCALE_NOTE] if scenario.title.startswith("paper-scaled") else []


def versions() -> dict[str, str]:
    found = {"subcutis": __version__, "python": platform.python_version()}
    found |= {e.dist.name: e.dist.version for e in metadata.entry_points(group="subcutis") if e.dist}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _once(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(texts))
