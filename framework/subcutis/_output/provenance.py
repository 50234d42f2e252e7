"""What produced a result."""

from dataclasses import dataclass, field, fields
from typing import Any

from subcutis._engine.balance import Balance
from subcutis._engine.computation import Computation
from subcutis._output.words import DISCLAIMER, RISES

BALANCE = {"balance": " ".join(f"balance_{each.name}" for each in fields(Balance))}
"""The sheet of the mass balance, for `Result._sheets`."""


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
    balances: dict[str, Balance] = field(default_factory=dict)
    """In a closed box, by species."""
    chosen: bool = False
    """Whether the solver was chosen to suit the walls."""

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
            dict(computation.balances),
            computation.chose_solver,
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "solver": self.solver,
            "solver_options": self.options,
            "solver_details": self.details,
            "warnings": list(self.warnings),
            "run_time_s": self.seconds,
            "absolute": self.scenario.absolute,
            "mass_balance": {name: balance.as_dict() for name, balance in self.balances.items()},
        }

    def facts(self) -> list[tuple[str, str]]:
        name = self.solver + " (chosen for the walls)" * self.chosen
        solver = f"{name}, tolerance {self.options['tolerance']:g}, {self.seconds:.1f} s"
        return [(type(self.scenario).__name__, self.scenario.title), ("Solver", solver)]

    def notes(self, about_values: str | None = None) -> list[str]:
        """By default they say that concentrations are rises, unless the file's notice says otherwise."""
        errors = "one standard error" if self.stochastic else "the estimated numerical error"
        about = RISES * (not self.scenario.absolute) if about_values is None else about_values
        return [f"± is {errors}. {about}".strip(), *self.scenario._notices(), DISCLAIMER]

    def tables(self) -> dict[str, list[list[str]]]:
        """The mass balance, for a summary."""
        header = ["species", "supplied", "taken up", "degraded", "left in the fluid", "largest defect"]
        rows = []
        for name, b in self.balances.items():
            counts = (f"{count:z.4g}" for count in (b.supplied, b.taken_up, b.degraded, b.left_in_fluid))
            rows.append([name, *counts, f"{100 * b.relative_defect:.1g} %"])
        return {"Mass balance, in molecules": [header, *rows]} if rows else {}

    def variables(self) -> dict[str, Any]:
        """The mass balance, for a dataset. Its sheet is `BALANCE`."""
        if not self.balances:
            return {}
        rows = [balance.as_dict() for balance in self.balances.values()]
        units = {key: "1" if key.startswith("relative") else "molecule" for key in rows[0]}
        found = {f"balance_{k}": ("species", [row[k] for row in rows], {"units": units[k]}) for k in units}
        return found | {"species": ("species", list(self.balances))}
