import os
import subprocess
import sys
import time

import pytest
from threadpoolctl import threadpool_info

import geokrige as gk
from geokrige.engine import threads


def test_thread_count_can_be_set(monkeypatch):
    monkeypatch.setenv("GEOKRIGE_THREADS", "5")
    assert threads.thread_count() == 5
    gk.set_threads(3)
    assert threads.thread_count() == 3
    monkeypatch.setenv("GEOKRIGE_THREADS", "many")
    gk.set_threads(None)
    with pytest.raises(gk.GeokrigeError, match="GEOKRIGE_THREADS"):
        threads.thread_count()


def test_thread_count_follows_affinity(monkeypatch):
    monkeypatch.delenv("GEOKRIGE_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4}, raising=False)
    assert threads.thread_count() == 1


def test_blas_is_held_to_one_thread_and_then_restored():
    def blas(_=None):
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    threads.run(blas, [0])
    before = blas()
    assert {count for counts in threads.run(blas, range(4)) for count in counts} == {1}
    assert blas() == before


def test_a_failure_stops_the_other_workers_at_their_next_checkpoint():
    steps = []

    def work(piece):
        if piece == 0:
            raise KeyboardInterrupt
        for _ in range(3000):
            threads.checkpoint()
            steps.append(time.sleep(0.01))

    gk.set_threads(2)
    with pytest.raises(KeyboardInterrupt):
        threads.run(work, range(50))
    assert len(steps) < 3000


def test_kernels_run_where_no_cache_is_writable():
    script = """
import geokrige
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import numpy
from geokrige.engine.tree import curve_order
print(curve_order(numpy.array([[1.0, 0], [0, 0], [0, 1]])))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[1 2 0]"


def test_blas_gets_its_threads_back_whichever_user_leaves_last():
    script = """
from concurrent.futures import ThreadPoolExecutor
from geokrige.engine import threads

def counts():
    return {found["num_threads"] for found in threads._controller().info()}

before = counts()
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:
    first.submit(threads.single_blas.__enter__).result()
    last.submit(threads.single_blas.__enter__).result()
    first.submit(threads.single_blas.__exit__).result()
    assert last.submit(counts).result() <= {1}
    last.submit(threads.single_blas.__exit__).result()
    assert counts() == before
"""
    two = os.environ | {"OPENBLAS_NUM_THREADS": "2"}  # this process may have only one
    assert subprocess.run([sys.executable, "-c", script], env=two).returncode == 0
