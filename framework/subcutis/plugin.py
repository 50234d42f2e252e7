"""Everything that a plugin imports. Units are µm, s and molecules unless a name says otherwise."""

from importlib import import_module
from typing import TYPE_CHECKING

from subcutis._cache import Cache
from subcutis._engine.arrays import Array, Vector
from subcutis._engine.curve import Curve
from subcutis._engine.forms import (
    Condition,
    Exchange,
    Form,
    Graded,
    Linear,
    Memory,
    Nonlinear,
    Site,
    Switched,
    form_of,
)
from subcutis._engine.geometry.geometry import Geometry, Placed
from subcutis._engine.kernel import kernel
from subcutis._engine.lag import lagged
from subcutis._engine.mesh_format import MeshFile, MeshFormat
from subcutis._engine.plugin_kinds import Blood, BoundaryType, ReleaseProfile
from subcutis._engine.release import Pulse, Release
from subcutis._engine.schedule import Interval, Schedule
from subcutis._engine.shape import Resolution, Shape
from subcutis._engine.solver import Domain, Field, Prepared, Request, Response, Snapshot, Solver, Transport
from subcutis._engine.surface import Ball, Surface
from subcutis._engine.threads import one_blas_thread, parallel_map, parallel_stream
from subcutis._engine.time_course import TimeCourse
from subcutis._engine.times import Event, graded_times
from subcutis._engine.uptake import Estimate, first_reached
from subcutis._engine.walls import Plane, Walls
from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._files import scratch_folder
from subcutis._fingerprint import fingerprint
from subcutis._parameters import (
    Amount,
    Angle,
    Concentration,
    Coordinate,
    Delay,
    Diffusivity,
    Duration,
    InputFile,
    Length,
    Parameters,
    Plugin,
    Point,
    Rate,
    SurfaceRate,
    Time,
    Tolerance,
    quantity,
)
from subcutis._progress import progress
from subcutis._registry import by_type, hookimpl, registered
from subcutis._resources import cores, memory, require_memory
from subcutis._text import read_text
from subcutis._therapy.limits import Limit, Margins
from subcutis._therapy.optimizer import Optimizer, SafeSet, Status, Trials
from subcutis._therapy.physiology import (
    BloodCurves,
    Gate,
    GradedGate,
    InsulinModel,
    InsulinUptake,
    Meal,
    Opening,
    Patient,
)
from subcutis._units import MILLIMOLAR, readable_time

if TYPE_CHECKING:
    from subcutis._engine.estimates import two_level_error
    from subcutis._engine.free_space import FreeSpace
    from subcutis._engine.geometry.compartments import Compartment, Shells
    from subcutis._engine.geometry.enclosure import Enclosure
    from subcutis._engine.geometry.gmsh_session import gmsh_session, run_gmsh
    from subcutis._engine.geometry.index import Contact, SurfaceIndex
    from subcutis._engine.geometry.tree_arrays import TriangleTree
    from subcutis._engine.geometry.trees import bodies_near, closest_point, first_hit
else:
    # Imported on first use, since a run that finds its answer in the cache needs none of them.
    _LATER = {
        "estimates": ("two_level_error",),
        "free_space": ("FreeSpace",),
        "geometry.compartments": ("Compartment", "Shells"),
        "geometry.enclosure": ("Enclosure",),
        "geometry.gmsh_session": ("gmsh_session", "run_gmsh"),
        "geometry.index": ("Contact", "SurfaceIndex"),
        "geometry.tree_arrays": ("TriangleTree",),
        "geometry.trees": ("bodies_near", "closest_point", "first_hit"),
    }

    def __getattr__(name):
        for module, names in _LATER.items():
            if name in names:
                return getattr(import_module(f"subcutis._engine.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return list(__all__)


__all__ = [
    "MILLIMOLAR",
    "Amount",
    "Angle",
    "Array",
    "Ball",
    "Blood",
    "BloodCurves",
    "BoundaryType",
    "Cache",
    "Compartment",
    "Concentration",
    "Condition",
    "Contact",
    "Coordinate",
    "Curve",
    "Delay",
    "Diffusivity",
    "Domain",
    "Duration",
    "Enclosure",
    "Estimate",
    "Event",
    "Exchange",
    "Field",
    "Form",
    "FreeSpace",
    "Gate",
    "Geometry",
    "Graded",
    "GradedGate",
    "InputError",
    "InputFile",
    "InsulinModel",
    "InsulinUptake",
    "Interval",
    "Length",
    "Limit",
    "Linear",
    "Margins",
    "Meal",
    "Memory",
    "MeshFile",
    "MeshFormat",
    "Nonlinear",
    "Opening",
    "Optimizer",
    "Parameters",
    "Patient",
    "Placed",
    "Plane",
    "Plugin",
    "Point",
    "Prepared",
    "Pulse",
    "Rate",
    "Release",
    "ReleaseProfile",
    "Request",
    "Resolution",
    "Response",
    "SafeSet",
    "Schedule",
    "Shape",
    "Shells",
    "Site",
    "Snapshot",
    "SolveError",
    "Solver",
    "Status",
    "SubcutisWarning",
    "Surface",
    "SurfaceIndex",
    "SurfaceRate",
    "Switched",
    "Time",
    "TimeCourse",
    "Tolerance",
    "Transport",
    "Trials",
    "TriangleTree",
    "Vector",
    "Walls",
    "bodies_near",
    "by_type",
    "closest_point",
    "cores",
    "fingerprint",
    "first_hit",
    "first_reached",
    "form_of",
    "gmsh_session",
    "graded_times",
    "hookimpl",
    "kernel",
    "lagged",
    "memory",
    "one_blas_thread",
    "parallel_map",
    "parallel_stream",
    "progress",
    "quantity",
    "read_text",
    "readable_time",
    "registered",
    "require_memory",
    "run_gmsh",
    "scratch_folder",
    "two_level_error",
]
