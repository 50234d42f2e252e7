"""The solver that runs when none is named."""

from subcutis._defaults import DEFAULT_COMPARED, DEFAULT_SOLVER
from subcutis._engine.capabilities import is_able
from subcutis._engine.document import Document
from subcutis._registry import registry


def chosen_solver(document: Document, named: str | None) -> str:
    """If none can take the file, the default is left to say what it lacks."""
    return named if named is not None else next(iter(_suited(document)), DEFAULT_SOLVER)


def compared_solvers(document: Document) -> list[str]:
    return best if len(best := _suited(document)[:2]) == 2 else list(DEFAULT_COMPARED)


def _suited(document: Document) -> list[str]:
    """The deterministic solvers that take a file with walls, the best first. Empty without walls."""
    if not (walls := document.walls):
        return []
    tables = [document._boundary_types("", group) for group in getattr(document, "boundary", ())]
    found, boundaries = registry(), {key: kind for table in tables for key, kind in table.items()}
    able = found.where(
        "solver", lambda solver: not solver.stochastic and is_able(solver, document, boundaries)
    )
    suiting = found.where("solver", lambda solver: solver.suits(walls))
    return sorted(
        able, key=lambda name: (name not in suiting, name != DEFAULT_SOLVER, name not in DEFAULT_COMPARED)
    )
