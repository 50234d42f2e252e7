"""What every saved result says of where it came from."""

import contextlib
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from subcutis._engine.document import Document
from subcutis._output.provenance import Provenance
from subcutis._output.words import DISCLAIMER
from subcutis._version import VERSION

FORMAT = 1
"""Of saved results. Names may be added within a format; none changes its meaning."""

_LIBRARIES = ("numpy", "scipy", "numba", "gmsh", "bempp-cl", "scikit-fem", "meshio", "xarray")


@dataclass(frozen=True)
class Origin:
    job: str
    scenario: Document
    solvers: dict[str, dict[str, Any]]
    """Each solver's options, with defaults filled in."""
    warnings: list[str]
    cites: list[str]

    @staticmethod
    def of(job: str, sources: Sequence[Provenance], scenario: Document | None = None) -> "Origin":
        """`scenario` is the first source's by default."""
        solvers: dict[str, dict[str, Any]] = {}
        for source in sources:
            solvers.setdefault(source.solver, source.options)
        messages = [message for source in sources for message in source.warnings]
        cites = [cite for source in sources for cite in source.cites]
        return Origin(job, scenario or sources[0].scenario, solvers, once(messages), once(cites))

    def as_dict(self) -> dict[str, Any]:
        return {
            "product": "subcutis",
            "format": FORMAT,
            "job": self.job,
            "title": self.scenario.title,
            "notice": " ".join([DISCLAIMER, *self.scenario._notices()]),
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": versions(),
            "solvers": self.solvers,
            "seed": {name: options["seed"] for name, options in self.solvers.items() if "seed" in options},
            "warnings": self.warnings,
            "cites": self.cites,
            "scenario": self.scenario.resolved(),
        }


def versions() -> dict[str, str]:
    found = {"subcutis": VERSION, "python": platform.python_version()}
    found |= {e.dist.name: e.dist.version for e in metadata.entry_points(group="subcutis") if e.dist}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def once(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(texts))
