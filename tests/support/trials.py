"""Optimizers on the contract suite's stand-in curves."""

import pytest

from subcutis._cache import Cache
from subcutis._engine.store import Store
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.trials import ExperimentTrials
from subcutis.plugin import registered
from subcutis.testing._common import one_cell
from subcutis.testing._standin import NoisyStandIn, StandIn


@pytest.fixture
def trials():
    """Makes trials for one cell, whose reading peaks at 0.70 mM after 3.6 s, with some keys changed."""
    store = Store(Cache())

    def make(values=None, solver="stand-in"):
        scenario = one_cell({"window.threshold": "0.62 mM"} | (values or {}))
        return ExperimentTrials(Experiment(scenario, solver, store))

    with registered(StandIn, NoisyStandIn):
        yield make
