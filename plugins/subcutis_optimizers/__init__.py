"""Ways to find the safe injection times."""

from subcutis.plugin import Optimizer, hookimpl
from subcutis_optimizers._bracket import Bracket

__all__: list[str] = []


@hookimpl
def subcutis_optimizers() -> list[type[Optimizer]]:
    return [Bracket]
