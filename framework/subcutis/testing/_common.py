"""What all checks share: the verdict, the parts every plugin has, and a small scenario."""

import json
from typing import Any

from pydantic import ValidationError

from subcutis._loading import load
from subcutis._parameters import Plugin
from subcutis._therapy.scenario import Scenario

RADIUS = 50.0
SOURCE = (120.0, 0.0, 0.0)
SENSOR = (30.0, 80.0, 0.0)
DIFFUSION = 670.0


def require(plugin: Plugin, holds: Any, rule: str) -> None:
    if not holds:
        raise AssertionError(f"{plugin.kind} {plugin.name!r}: {rule}")


def check_basics(plugin: Any, *kinds: type[Plugin]) -> None:
    if not isinstance(plugin, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"expected an instance of a subclass of {wanted}, not {plugin!r}")
    if not isinstance(getattr(plugin, "name", None), str):
        raise AssertionError(f'{type(plugin).__name__} needs a name: add `name: ClassVar[str] = "..."`')
    # Results keep the resolved scenario, and sweeps send it to other processes.
    written = json.loads(plugin.model_dump_json(exclude_none=True))
    del written["type"]
    try:
        same = (
            type(plugin).model_validate(written, context={"length_unit": 1.0}).model_dump()
            == plugin.model_dump()
        )
    except ValidationError:
        same = False
    require(plugin, same, f"its parameters must read back as they are written, but {written} does not")


def one_cell(values: dict[str, Any]) -> Scenario:
    """A gated sphere between the source and the sensor, with these keys changed."""
    gated = {"type": "gated", "closed": {"type": "reflecting"}, "open": {"type": "absorbing"}}
    table = {
        "insulin": {"diffusion": "150 um^2/s", "position": SOURCE, "amount": 1e10},
        "glucose": {"diffusion": f"{DIFFUSION} um^2/s", "position": SOURCE, "amount": 1e13},
        "gate": {"type": "average", "molecules": 1, "delay": "4 s", "duration": "6 s"},
        "sensor": {"position": SENSOR},
        "window": {"earliest": "-40 s", "latest": "20 s", "horizon": "40 s"},
        "boundary": {"cell": {"insulin": {"type": "robin", "rate": "2 um/s"}, "glucose": gated}},
        "body": [{"group": "cell", "shape": {"type": "sphere", "center": [0, 0, 0], "radius": RADIUS}}],
    }
    return load(table).with_values(values)
