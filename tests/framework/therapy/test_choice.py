"""The solver that runs when none is named."""

from typing import ClassVar

import subcutis
from subcutis._engine.choice import chosen_solver, compared_solvers
from subcutis._registry import registry
from subcutis.plugin import registered
from subcutis.testing._mixed import WellMixed
from support.perfused import perfused

BOX = {"domain": {"x": [-25, 25], "y": [-20, 20], "z": [-25, 25]}}


class ForBoxes(WellMixed):
    name: ClassVar[str] = "a-solver-for-boxes"

    @classmethod
    def suits(cls, walls):
        return walls.is_closed


class Unable(ForBoxes):
    name: ClassVar[str] = "a-plain-solver"
    graded_forms: ClassVar[tuple[type, ...]] = ()


def test_walls_get_a_solver_that_suits_them_and_takes_the_scenario():
    with registered(ForBoxes, Unable):
        window = subcutis.find_window(perfused(BOX))
        assert compared_solvers(perfused(BOX))[0] == window.provenance.solver == ForBoxes.name
        assert f"{ForBoxes.name} (chosen for the walls)" in window._summary().text()
        assert window.as_dict()["mass_balance"]["glucose"]["relative_defect"] < 1e-3
        assert chosen_solver(perfused(BOX), "bem") == "bem"
        assert chosen_solver(perfused(), None) == "adomian"
        assert compared_solvers(perfused()) == ["adomian", "bem"]


def test_fem_suits_a_box_and_not_a_skin():
    fem = registry().find("solver", "fem")
    assert fem.suits(perfused(BOX).walls)
    assert not fem.suits(perfused({"domain.z": [-float("inf"), 25]}).walls)
