"""The solver as the registry sees it. The numerics load on first use."""

from typing import ClassVar

from subcutis.plugin import Domain, Exchange, Linear, Memory, Nonlinear, Prepared, Solver, Walls


class FiniteElements(Solver):
    """Finite elements on a volume mesh. Takes every boundary type, and suits packed tissue."""

    name: ClassVar[str] = "fem"
    forms: ClassVar[tuple[type, ...]] = (Linear, Memory, Nonlinear)
    takes_walls: ClassVar[bool] = True
    blood_forms: ClassVar[tuple[type, ...]] = (*forms, Exchange)
    graded_forms: ClassVar[tuple[type, ...]] = blood_forms
    many_sources: ClassVar[bool] = True
    cites: ClassVar[tuple[str, ...]] = (
        "T. Gustafsson and G. D. McBain, scikit-fem: A Python package for finite element assembly, "
        "J. Open Source Softw. 5(52), 2369 (2020)",
        "N. Bell, L. N. Olson, J. Schroder and B. Southworth, PyAMG: Algebraic multigrid solvers in Python, "
        "J. Open Source Softw. 8(87), 5495 (2023)",
    )

    @classmethod
    def suits(cls, walls: Walls) -> bool:
        """Between opposite walls it has little fluid to mesh, and boundary methods have endless images."""
        return walls.open_axes < 3

    def prepare(self, domain: Domain) -> Prepared:
        from subcutis_fem._meshes import Meshes

        return Meshes(domain)
