"""The version, and the only plugins that the framework knows by name. It asks the registry for all others."""

VERSION = "0.1.0"

DEFAULT_SOLVER = "adomian"
DEFAULT_COMPARED = (DEFAULT_SOLVER, "bem")
DEFAULT_OPTIMIZER = "bracket"
