"""Everything that a plugin imports. Units are µm, s and molecules unless a name says otherwise."""

from subcutis._cache import Cache, fingerprint
from subcutis._errors import InputError, SolveError, SubcutisWarning
from subcutis._geometry.geometry import Geometry
from subcutis._geometry.gmsh_session import gmsh_session
from subcutis._geometry.index import Contact, SurfaceIndex
from subcutis._model.arrays import Array
from subcutis._model.curve import Curve
from subcutis._model.forms import Condition, Form, Linear, Memory, Nonlinear, Site, Switched, form_of
from subcutis._model.mesh_format import MeshFile, MeshFormat
from subcutis._model.optimizer import Optimizer, SafeSet, Trials
from subcutis._model.physiology import BoundaryType, Gate, InsulinModel, InsulinUptake, Meal, Opening
from subcutis._model.release import Pulse, Release
from subcutis._model.schedule import Schedule
from subcutis._model.shape import Resolution, Shape
from subcutis._model.solver import Domain, Field, Prepared, Request, Response, Snapshot, Solver, Transport
from subcutis._model.surface import Ball, Surface
from subcutis._model.uptake import Estimate, first_reached
from subcutis._parameters import (
    Amount,
    Concentration,
    Coordinate,
    Delay,
    Diffusivity,
    Duration,
    InputFile,
    Length,
    Parameters,
    Point,
    Rate,
    SurfaceRate,
    Time,
    quantity,
)
from subcutis._registry import by_type, hookimpl, registered
from subcutis._resources import cores, progress, require_memory
from subcutis._text import read_text
from subcutis._units import MILLIMOLAR, readable_time

__all__ = [
    "MILLIMOLAR",
    "Amount",
    "Array",
    "Ball",
    "BoundaryType",
    "Cache",
    "Concentration",
    "Condition",
    "Contact",
    "Coordinate",
    "Curve",
    "Delay",
    "Diffusivity",
    "Domain",
    "Duration",
    "Estimate",
    "Field",
    "Form",
    "Gate",
    "Geometry",
    "InputError",
    "InputFile",
    "InsulinModel",
    "InsulinUptake",
    "Length",
    "Linear",
    "Meal",
    "Memory",
    "MeshFile",
    "MeshFormat",
    "Nonlinear",
    "Opening",
    "Optimizer",
    "Parameters",
    "Point",
    "Prepared",
    "Pulse",
    "Rate",
    "Release",
    "Request",
    "Resolution",
    "Response",
    "SafeSet",
    "Schedule",
    "Shape",
    "Site",
    "Snapshot",
    "SolveError",
    "Solver",
    "SubcutisWarning",
    "Surface",
    "SurfaceIndex",
    "SurfaceRate",
    "Switched",
    "Time",
    "Transport",
    "Trials",
    "by_type",
    "cores",
    "fingerprint",
    "first_reached",
    "form_of",
    "gmsh_session",
    "hookimpl",
    "progress",
    "quantity",
    "read_text",
    "readable_time",
    "registered",
    "require_memory",
]
