"""What is installed: the plugins and the examples."""

from itertools import takewhile
from typing import Any, overload

from subcutis._errors import InputError, suggest
from subcutis._loading import examples
from subcutis._registry import HOOKS, registry


def plugins() -> dict[str, list[dict[str, Any]]]:
    """List the installed solvers, optimizers, shapes and other plugins, by their kind.

    Each has its `name`, the `plugin` that provides it, a `summary`, and the names of its `parameters`.
    """
    found = registry()
    return {
        kind: [
            {
                "name": name,
                "plugin": source,
                "summary": (cls.__doc__ or "").strip().partition("\n")[0],
                "parameters": list(getattr(cls, "model_fields", ())),
            }
            for name in found.names(kind)
            for source, cls in found.classes[kind][name]
        ]
        for kind in HOOKS
    }


@overload
def example(name: str) -> str: ...
@overload
def example(name: None = None) -> dict[str, str]: ...
def example(name: str | None = None) -> str | dict[str, str]:
    """Return the TOML text of a shipped example, or with no name a summary of each. `load` reads one."""
    texts = {title: path.read_text(encoding="utf-8") for title, path in examples().items()}
    if name is None:
        return {title: _heading(text) for title, text in texts.items()}
    if name not in texts:
        raise InputError(f"unknown example {name!r}. {suggest(name, texts)}")
    return texts[name]


def _heading(text: str) -> str:
    """The comment that a scenario file starts with."""
    return " ".join(line.lstrip("# ") for line in takewhile(lambda s: s.startswith("#"), text.splitlines()))
