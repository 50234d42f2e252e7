"""An interrupt leaves the next call working. These ones come from inside a job, so at a known moment."""

import importlib
import signal
import sys

import pytest

import subcutis
from subcutis._engine.solver import Solver
from subcutis.plugin import parallel_map, progress, registered
from support import stand_in


@pytest.fixture
def interrupted(stand_ins, tmp_path, monkeypatch):
    """Runs a job whose solver does some work, and checks that the next job gives the usual answer."""
    monkeypatch.delenv("SUBCUTIS_QUIET")
    monkeypatch.syspath_prepend(tmp_path)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background run may ignore it

    def run(work):
        class Slow(Solver):
            name = "slow"

            def prepare(self, domain):
                with progress("Preparing", 2):
                    work()

        before = subcutis.simulate(stand_in.scenario(), solver="exact", cache=False)
        with registered(Slow), pytest.raises(KeyboardInterrupt):
            subcutis.simulate(stand_in.scenario(), solver="slow", cache=False)
        assert (signal.getsignal(signal.SIGINT), sys.getprofile()) == (signal.default_int_handler, None)
        assert subcutis._progress._job is None
        after = subcutis.simulate(stand_in.scenario(), solver="exact", cache=False)
        assert after.glucose_mM.tolist() == before.glucose_mM.tolist()

    yield run
    signal.signal(signal.SIGINT, handler)
    sys.modules.pop("heavy", None)


@pytest.mark.parametrize(("presses", "is_imported"), [(1, True), (2, False)])
def test_an_import_is_finished_unless_the_user_insists(interrupted, tmp_path, presses, is_imported):
    (tmp_path / "heavy.py").write_text("import signal\n" + "signal.raise_signal(signal.SIGINT)\n" * presses)
    importlib.invalidate_caches()
    interrupted(lambda: importlib.import_module("heavy"))
    assert ("heavy" in sys.modules) is is_imported


def test_work_on_threads_stops(interrupted):
    interrupted(lambda: parallel_map(lambda n: n or signal.raise_signal(signal.SIGINT), range(9), "Threads"))
