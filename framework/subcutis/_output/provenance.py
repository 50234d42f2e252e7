"""What produced a result."""

from dataclasses import dataclass
from typing import Any

from subcutis._engine.computation import Computation
from subcutis._output.words import DISCLAIMER


@dataclass(frozen=True)
class Provenance:
    scenario: Any
    """The `Scenario` or the `Problem`."""
    solver: str
    options: dict[str, Any]
    """The solver's options with defaults filled in, its seed among them."""
    details: dict[str, Any]
    """What the solver says of its work, by species."""
    warnings: tuple[str, ...]
    stochastic: bool
    """Whether errors are standard errors."""
    cites: tuple[str, ...]
    seconds: float

    @staticmethod
    def of(computation: Computation, seconds: float) -> "Provenance":
        solver = computation.solver
        options = {key: value for key, value in solver.model_dump(mode="json").items() if key != "type"}
        return Provenance(
            computation.document,
            solver.name,
            options | {"tolerance": computation.geometry.tolerance},
            dict(computation.details),
            tuple(computation.warnings),
            solver.stochastic,
            solver.cites,
            seconds,
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "solver": self.solver,
            "solver_options": self.options,
            "solver_details": self.details,
            "warnings": list(self.warnings),
            "run_time_s": self.seconds,
        }

    def facts(self) -> list[tuple[str, str]]:
        solver = f"{self.solver}, tolerance {self.options['tolerance']:g}, {self.seconds:.1f} s"
        return [(type(self.scenario).__name__, self.scenario.title), ("Solver", solver)]

    def notes(self, about_values: str) -> list[str]:
        errors = "one standard error" if self.stochastic else "the estimated numerical error"
        return [f"± is {errors}. {about_values}", *self.scenario._notices(), DISCLAIMER]
