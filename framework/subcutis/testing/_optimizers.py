"""The optimizer's contract, against a dense scan of curves that cost almost nothing."""

import itertools
import json
import warnings
from typing import Any, Literal

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.store import Store
from subcutis._errors import SubcutisWarning
from subcutis._loading import load
from subcutis._registry import registered
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.optimizer import Optimizer, SafeSet, Status
from subcutis._therapy.trials import ExperimentTrials
from subcutis.testing._common import check_basics, one_cell, perfused_table, require
from subcutis.testing._mixed import WellMixed
from subcutis.testing._standin import NoisyStandIn, StandIn

# Without insulin the reading peaks at 0.70 mM after 3.6 s.
_EVIDENT: dict[str, tuple[Status, dict[str, Any]]] = {
    "a threshold far above the peak": ("not-needed", {"window.threshold": "2 mM"}),
    "a peak before any cell can open": ("none", {"window.earliest": "0 s"}),
    "too little insulin to open a cell": ("none", {"insulin.amount": 0.5}),
    "a wide window": ("window", {}),
    "a window cut short by the search range": (
        "window",
        {"window.earliest": "-7 s", "window.latest": "-5 s"},
    ),
}
_SUBTLE: dict[str, tuple[Status, dict[str, Any]]] = {
    "cells that take up too little": ("none", {"solver.stand-in.depth": 0.05}),
    "two windows": ("window", {"insulin.extra": [{"after": "20 s", "amount": 1e10}]}),
}
_WITH_FLOOR: dict[str, tuple[Status, dict[str, Any]]] = {
    "a floor that early injections pass": ("window", {}),
    "a dose that always passes the floor": ("none", {"insulin.amount": "6 U"}),
    "a dose that is not needed, and can pass the floor": ("window", {"window.threshold": "20 mM"}),
}


def check_optimizer(optimizer: Optimizer, *, finds: Literal["all", "latest", "estimate"] = "all") -> None:
    """Run an optimizer on small cases of each status, one of them noisy.

    `finds` is what it promises: "all" of the safe set, its "latest" time, or an "estimate" that is held
    only to the form of an answer and to the evident statuses. The cases have one gated sphere, an
    impulse meal and a search from −40 s to 20 s. A time may be misjudged only if its peak is within
    0.5 % of the threshold, or 2 % with noise. One that declares `takes_floor` also gets a patient.
    """
    check_basics(optimizer, Optimizer)
    if finds not in ("all", "latest", "estimate"):
        raise ValueError(f'finds = {finds!r}: expected "all", "latest" or "estimate"')
    store = Store(Cache())

    def trials(solver: type[StandIn], values: dict[str, Any]) -> ExperimentTrials:
        scenario = one_cell({"window.threshold": "0.62 mM"} | values)
        return ExperimentTrials(Experiment(scenario, solver.name, store))

    cases = [
        (case, StandIn, *given)
        for case, given in (_EVIDENT | ({} if finds == "estimate" else _SUBTLE)).items()
    ]
    with registered(StandIn, NoisyStandIn), warnings.catch_warnings():
        warnings.simplefilter("ignore", SubcutisWarning)
        for case, solver, status, values in [*cases, ("noisy curves", NoisyStandIn, "window", {})]:
            asked = trials(solver, values)
            answer = optimizer.search(asked)
            require(optimizer, isinstance(answer, SafeSet), f"`search` must return a SafeSet, not {answer!r}")
            require(
                optimizer, answer.status == status, f"for {case} it answers {answer.status!r}, not {status!r}"
            )
            _check_form(optimizer, case, answer, asked)
            if status == "window" and finds != "estimate":
                _check_times(
                    optimizer, case, answer, trials(StandIn, values), finds, 0.02 if asked.noisy else 0.005
                )
        again = optimizer.search(asked)
        require(optimizer, again.intervals == answer.intervals, "the same curves must give the same answer")
        if optimizer.takes_floor:
            _check_floor(optimizer, finds, store)


def _check_floor(optimizer: Optimizer, finds: str, store: Store) -> None:
    # With the keys of the other cases' gate, which the optimizer's options may name.
    gate = {"type": "average", "molecules": 1, "delay": "4 s", "duration": "3 h"}
    with registered(WellMixed):
        for case, (status, values) in _WITH_FLOOR.items():
            scenario = load(perfused_table() | {"gate": gate}, values)
            trials = ExperimentTrials(Experiment(scenario, WellMixed.name, store))
            answer = optimizer.search(trials)
            require(
                optimizer, answer.status == status, f"for {case} it answers {answer.status!r}, not {status!r}"
            )
            _check_form(optimizer, case, answer, trials)
            if status == "window" and finds != "estimate":
                _check_times(optimizer, case, answer, trials, finds, 0.005, 25)


def _check_form(optimizer: Optimizer, case: str, answer: SafeSet, trials: ExperimentTrials) -> None:
    edges = [trials.earliest, *itertools.chain(*answer.intervals), trials.latest]
    rules = {
        "intervals must be in order and within the search range": all(np.diff(edges) >= 0),
        'intervals must be empty for "none", and only then': bool(answer.intervals)
        != (answer.status == "none"),
        '"not-needed" must give the whole search range': answer.status != "not-needed"
        or edges[1:-1] == [trials.earliest, trials.latest],
        "the answer must give a reason": answer.status == "window" or answer.reason.strip(),
    }
    for rule, holds in rules.items():
        require(optimizer, holds, f"for {case}, {rule}, but it is {answer.status!r} with {answer.intervals}")
    try:
        json.dumps(answer.details, allow_nan=False)
    except (TypeError, ValueError) as error:
        require(optimizer, False, f"for {case}, `details` must hold JSON values: {error}")


def _check_times(
    optimizer: Optimizer,
    case: str,
    answer: SafeSet,
    truth: ExperimentTrials,
    finds: str,
    slack: float,
    count: int = 121,
) -> None:
    latest = answer.intervals[-1][1]
    scan = np.linspace(truth.earliest, truth.latest, count).tolist()
    if finds == "latest":
        times = [latest, *(time for time in scan if time > latest)]
    else:
        times = [*itertools.chain(*answer.intervals), *scan]
    times += [min(latest + 0.1, truth.latest)]
    for time, margins in zip(times, truth.margins(times), strict=True):
        excess = -margins.narrowest.value / truth.threshold
        called_safe = any(start <= time <= end for start, end in answer.intervals)
        truths = {
            "threshold": f"the peak is {abs(excess):.1%} {'over' if excess > 0 else 'under'} the threshold",
            "floor": f"the lowest reading is {margins.floor.value:+.2g} mM from the floor",
        }
        require(
            optimizer,
            (excess if called_safe else -excess) <= slack,
            f"for {case} it calls an injection at {time:.3g} s {'safe' if called_safe else 'unsafe'}, but "
            + truths[margins.limit],
        )
