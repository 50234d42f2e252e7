"""Refusing, before any work, a solver that has not declared all that a file needs."""

from collections.abc import Iterator, Mapping

from subcutis._engine.document import Document
from subcutis._engine.forms import Exchange, Form, Linear, Memory, Nonlinear, Switched, form_of
from subcutis._engine.plugin_kinds import BoundaryType
from subcutis._engine.solver import Solver
from subcutis._errors import InputError
from subcutis._registry import registry

_WORDS = {Linear: "linear", Memory: "linear with memory", Exchange: "an exchange with the blood"}


def refuse_unable(solver: Solver, document: Document, boundaries: Mapping[str, BoundaryType]) -> None:
    """`boundaries` are those in use, by their keys in the file."""
    if lack := next(_lacks(type(solver), document, boundaries), None):
        able = registry().where("solver", lambda other: is_able(other, document, boundaries))
        raise InputError(
            f"{lack}, which solver {solver.name!r} does not take. "
            f"Solvers that do: {', '.join(able) or 'none'}"
        )


def is_able(solver: type[Solver], document: Document, boundaries: Mapping[str, BoundaryType]) -> bool:
    return not any(_lacks(solver, document, boundaries))


def _lacks(solver: type[Solver], document: Document, boundaries: Mapping[str, BoundaryType]) -> Iterator[str]:
    conditions = {key: boundary.condition(1.0) for key, boundary in boundaries.items()}
    is_graded = document._is_graded() and any(isinstance(each, Switched) for each in conditions.values())
    # The engine can add up the fields of several sources only where each starts from zero and is linear.
    must_add = document._source_places() > 1 and not solver.many_sources
    if document.walls and not solver.takes_walls:
        yield "[domain] has walls"
    if document.absolute and not solver.blood_forms:
        yield "there is blood or a basal level"
    if document.absolute and must_add:
        yield "there is blood or a basal level, and sources at several places"
    if is_graded and not solver.graded_forms:
        yield "the gate is graded"
    for key, condition in conditions.items():
        subject = f"{key} (type {boundaries[key].name!r}) is"
        for form in (form_of(condition, False), form_of(condition, True)):
            if not isinstance(form, (*solver.forms, *solver.blood_forms)):
                yield f"{subject} {_describe(form)}"
            elif not isinstance(form, solver.blood_forms if document.absolute else solver.forms):
                yield f"{subject} {_describe(form)}" + " and meets blood or a basal level" * document.absolute
            if is_graded and not isinstance(form, solver.graded_forms):
                yield f"{subject} {_describe(form)} and meets a graded gate"
            if must_add and isinstance(form, Nonlinear):
                yield f"{subject} {_describe(form)} and has sources at several places"
        if isinstance(condition, Switched) and not (is_graded or solver.switches):
            yield f"{subject} switched"


def _describe(form: Form) -> str:
    return _WORDS.get(type(form), "non-linear")
