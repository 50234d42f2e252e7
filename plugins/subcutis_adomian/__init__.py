"""Solver `adomian`: the boundary integral equation summed as a series."""

from subcutis.plugin import hookimpl
from subcutis_adomian._solver import Adomian
from subcutis_adomian._terms import terms

__all__ = ["terms"]


@hookimpl
def subcutis_solvers() -> list[type]:
    return [Adomian]
