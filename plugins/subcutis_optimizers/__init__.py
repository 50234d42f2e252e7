"""Ways to find the safe injection times. Each sees only curves, and so works on any solver.

docs/optimizers.md has the methods.

    _bracket, _scan, _profile  the default: the first times to try, then refinement of every edge
    _causality                 what needs no curve with insulin, and the wording of each verdict
    _whole_range               the same with blood or a graded gate, where that rules out little
    _robust, _uncertainty      `bracket` over samples of uncertain values
    _gda, _peak_rule           the paper's gradient descent–ascent, and its rule
    _closed_form, _formulas    the paper's closed forms
"""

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
