"""From an example's name, a file or a dict to a validated scenario or problem."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from subcutis._engine.document import Document, from_table
from subcutis._engine.overrides import overridden
from subcutis._engine.problem import Problem
from subcutis._errors import InputError, suggest
from subcutis._interrupts import careful_interrupts
from subcutis._text import read_toml
from subcutis._therapy.scenario import Scenario

EXAMPLES = Path(__file__).parent / "examples"

Source = Scenario | Problem | Mapping[str, Any] | str | os.PathLike[str]
Values = Mapping[str, Any]
"""By dotted keys."""


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"), key=lambda path: path.stem)}


@careful_interrupts()
def load(source: Source, values: Mapping[str, Any] | None = None) -> Any:
    """Read a shipped example by its name, a TOML file by its path, or a dict of the same keys.

    The answer is a `Problem` if there is a `[field]` table, and otherwise a `Scenario`.
    `values` sets dotted keys first, as `with_values` does, so it can mend a faulty file.

    A quantity is a text such as "5 min", or a pint quantity from any registry. A list may be an array of
    numpy, pandas or xarray, and its attribute `units` then counts.
    """
    if isinstance(source, Document):
        return source if values is None else source.with_values(values)
    values = {} if values is None else values
    if isinstance(source, Mapping):
        return document_from(overridden(source, values), Path.cwd(), "scenario")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{source!r:.60} is no scenario. Give an example's name, a file's path or a dict")
    path = Path(source)
    if not os.path.isfile(path):
        if str(source) not in examples():
            hint = suggest(path.stem, examples())
            raise InputError(f"{str(source)!r} is neither a scenario file nor a shipped example. {hint}")
        path = examples()[str(source)]
    return document_from(overridden(read_toml(path), values), path.resolve().parent, path.stem)


def document_from(table: Mapping[str, Any], folder: Path, title: str) -> Scenario | Problem:
    """A file with [field] or [[source]] is a problem for the engine alone, and any other a scenario."""
    engine = [key for key in table if key in Problem.model_fields and key not in Scenario.model_fields]
    therapy = [key for key in table if key in Scenario.model_fields and key not in Problem.model_fields]
    if engine and therapy:
        raise InputError(
            f"[{engine[0]}] cannot be mixed with [{therapy[0]}]. A problem for any molecule has [field], "
            "[[source]] and [[probe]]; an insulin scenario has [insulin], [glucose] and [sensor]. "
            "Remove one of the two sets"
        )
    return from_table(Problem, table, folder, title) if engine else from_table(Scenario, table, folder, title)


def load_scenario(source: Source, values: Values | None = None) -> Scenario:
    if isinstance(document := load(source, values), Scenario):
        return document
    raise InputError(f"{document.title} has [field] in place of [insulin] and [glucose]. Run `solve` on it")


def load_problem(source: Source, values: Values | None = None) -> Problem:
    if isinstance(document := load(source, values), Problem):
        return document
    raise InputError(
        f"{document.title} is an insulin scenario, with no [field]. Run `simulate` or `window` on it"
    )
