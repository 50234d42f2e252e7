"""The one thread pool."""

import os
import signal
import subprocess
import sys
import threading

import pytest

from subcutis.plugin import cores, parallel_map, parallel_stream


def test_results_come_in_order_from_nested_calls_too():
    sums = parallel_map(lambda n: sum(parallel_map(abs, range(n))), range(20))
    assert sums == [n * (n - 1) // 2 for n in range(20)]


def test_a_stream_runs_only_a_little_ahead():
    started = []
    stream = parallel_stream(started.append, range(10_000))
    next(stream)
    stream.close()
    assert 0 < len(started) <= 2 * cores() + 1


def test_ctrl_c_stops_long_items_and_drops_the_rest():
    stop, told = threading.Event(), []

    def work(item):
        if item == 0:
            stop.wait(0.2)  # until the caller waits for results
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        told.append(stop.wait(30))

    # A test run in the background inherits an ignored SIGINT.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            parallel_map(work, range(1000), stop=stop)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert all(told)
    assert 0 < len(told) < 1000


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / n, [2, 1, 0, 3])


def test_scipys_blas_keeps_to_one_thread_even_if_it_is_imported_later():
    code = """if True:
        import numpy
        from threadpoolctl import threadpool_info
        from subcutis._engine.threads import one_blas_thread
        with one_blas_thread():
            import scipy.linalg
            assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
    """
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], env=settings, check=True)
