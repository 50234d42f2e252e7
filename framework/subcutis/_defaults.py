"""The plugins that run when none is named. The framework asks the registry for all others."""

DEFAULT_SOLVER = "adomian"
DEFAULT_COMPARED = (DEFAULT_SOLVER, "bem")
DEFAULT_OPTIMIZER = "bracket"
