"""From an example's name, a file or a dict to a validated scenario."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from subcutis import _units as units
from subcutis._engine.overrides import overridden
from subcutis._errors import InputError, suggest
from subcutis._registry import registry
from subcutis._text import read_toml
from subcutis._therapy.scenario import FORMAT, Scenario

EXAMPLES = Path(__file__).parent / "examples"

Source = Scenario | Mapping[str, Any] | str | os.PathLike[str]
M = TypeVar("M", bound=BaseModel)


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"), key=lambda path: path.stem)}


def load(source: Source, values: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a shipped example's name, a TOML file's path, or a dict of the same keys.

    `values` sets dotted keys first, as `Scenario.with_values` does, so it can mend a faulty file.
    """
    if isinstance(source, Scenario):
        return source.with_values(values) if values else source
    if isinstance(source, Mapping):
        return from_table(overridden(source, values or {}), Path.cwd(), "scenario")
    path = Path(source)
    if not os.path.isfile(path):
        if str(source) not in examples():
            hint = suggest(path.stem, examples())
            raise InputError(f"{str(source)!r} is neither a scenario file nor a shipped example. {hint}")
        path = examples()[str(source)]
    table = read_toml(path)
    return from_table(overridden(table, values or {}), path.resolve().parent, path.stem)


def from_table(table: Mapping[str, Any], folder: Path, title: str) -> Scenario:
    if (version := table.get("format", FORMAT)) != FORMAT:
        remedy = (
            "Upgrade subcutis"
            if isinstance(version, int) and version > FORMAT
            else f"Write format = {FORMAT}"
        )
        raise InputError(f"format = {version!r}: this release reads format {FORMAT}. {remedy}")
    scenario = _validated(Scenario, table, table, folder, "")
    scenario._table, scenario._folder, scenario._title = copy.deepcopy(dict(table)), folder, title
    for kind in ("solver", "optimizer"):
        for name in getattr(scenario, kind):
            configured(scenario, kind, name)
    return scenario


def configured(scenario: Scenario, kind: str, name: str) -> Any:
    """The solver or optimizer of that name, with the scenario's options for it."""
    options = getattr(scenario, kind).get(name, {})
    return _validated(
        registry().find(kind, name), options, scenario._table, scenario._folder, f"{kind}.{name}"
    )


def _validated(model: type[M], table: Any, root: Mapping[str, Any], folder: Path, prefix: str) -> M:
    unit = root.get("length_unit", "um")
    try:
        context = {"length_unit": units.unit_factor(str(unit), units.LENGTH), "folder": folder}
    except InputError:
        raise InputError(f'length_unit = {unit!r}: expected a unit of length, such as "um" or "mm"') from None
    try:
        return model.model_validate(dict(table), context=context)
    except ValidationError as error:
        # A list whose only entry is faulty is also reported as too short.
        faults = [fault for fault in error.errors() if fault["type"] != "too_short" or not fault["input"]]
        lines = [_explain(fault, table, prefix) for fault in faults or error.errors()]
        more = [f"... and {len(lines) - 8} more"] if len(lines) > 8 else []
        raise InputError("\n".join(lines[:8] + more)) from None


def _explain(fault: Any, table: Any, prefix: str) -> str:
    """One line with the key, the value as the user wrote it, and the remedy."""
    parts, value = [prefix] if prefix else [], table
    for part in fault["loc"]:
        try:
            value = value[part]
        except (KeyError, IndexError, TypeError):
            if fault["type"] == "missing":
                return f"{'.'.join([*parts, str(part)])} is missing. Add it, as in `subcutis example paper`"
            continue
        named = isinstance(part, int) and isinstance(value, dict) and value.get("name")
        parts.append(str(named or part))
    message = fault["msg"].removeprefix("Value error, ").replace("Input should be", "the value must be")
    key = ".".join(parts)
    if isinstance(value, Mapping):
        return f"{key}: {message}" if key else message
    return f"{key} = {value!r:.80}: {message}"
