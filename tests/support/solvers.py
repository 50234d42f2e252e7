"""The four solvers as test parameters, and what each is allowed against an exact answer."""

import pytest

SLACK = {"adomian": 1, "bem": 1, "fem": 4, "particles": 5}
"""Times the bound of the boundary integral solvers."""


def solvers(quick="adomian", without=""):
    """Those that are not named in `quick` run in `make validate` only."""
    names = [name for name in SLACK if name not in without.split()]
    return [
        pytest.param(name, marks=() if name in quick.split() else pytest.mark.validation) for name in names
    ]
