"""What produced a result."""

from dataclasses import dataclass
from typing import Any

from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario


@dataclass(frozen=True)
class Provenance:
    scenario: Scenario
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
    def of(experiment: Experiment, seconds: float) -> "Provenance":
        solver = experiment.solver
        options = {key: value for key, value in solver.model_dump(mode="json").items() if key != "type"}
        return Provenance(
            experiment.scenario,
            solver.name,
            options | {"tolerance": experiment.geometry.tolerance},
            dict(experiment.details),
            tuple(experiment.warnings),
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
