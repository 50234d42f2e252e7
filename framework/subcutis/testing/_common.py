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


def perfused_table() -> dict[str, Any]:
    """A patient, with one vessel and one graded cell. Early injections cause a low, and late ones a high."""

    def robin(rate: float) -> dict[str, str]:
        return {"type": "robin", "rate": f"{rate} um/s"}

    def sphere(group: str, x: float) -> dict[str, Any]:
        return {"name": group, "group": group, "shape": {"type": "sphere", "center": [x, 0, 0], "radius": 5}}

    exchange = {"type": "exchange", "rate": "1 um/s"}
    return {
        "patient": {"type": "hovorka", "weight": "75 kg", "fasting": "6 mM"},
        "insulin": {"diffusion": "150 um^2/s", "amount": "2.2 U", "model": {"type": "hovorka"}},
        "glucose": {"diffusion": "670 um^2/s", "amount": "40 g", "meal": {"type": "hovorka"}},
        "gate": {"type": "graded", "half": "150 pM", "lag": "8 min"},
        "sensor": {"position": [0, 10, 0]},
        "window": {
            "threshold": "9.5 mM",
            "floor": "3.9 mM",
            "earliest": "-2 h",
            "latest": "1 h",
            "horizon": "6 h",
        },
        "boundary": {
            "vessel": {"insulin": exchange, "glucose": exchange},
            "cell": {
                "insulin": robin(0.5),
                "glucose": {"type": "gated", "closed": robin(0.01), "open": robin(0.1)},
            },
        },
        "body": [sphere("vessel", -12), sphere("cell", 12)],
    }
