"""Ways to find the safe injection times."""

from subcutis.plugin import Optimizer, hookimpl
from subcutis_optimizers._bracket import Bracket
from subcutis_optimizers._closed_form import ClosedForm
from subcutis_optimizers._gda import GradientDescentAscent
from subcutis_optimizers._peak_rule import PeakRule
from subcutis_optimizers._robust import Robust

__all__: list[str] = []


@hookimpl
def subcutis_optimizers() -> list[type[Optimizer]]:
    return [Bracket, GradientDescentAscent, PeakRule, ClosedForm, Robust]
