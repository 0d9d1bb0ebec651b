"""BLAS keeps to one thread while we solve, and only then."""

import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hmf_excursion import Spectrum, Walk
from hmf_excursion.support.threads import one_thread


def numpy_threads():
    counts = [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]
    if not counts:
        pytest.skip("This BLAS has no threads to limit.")
    return min(counts)


def test_the_users_setting_returns_when_the_last_caller_leaves():
    with threadpool_limits(2, "blas"):
        users = numpy_threads()
        first, second = one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)  # Threads need not leave in the order that they came.
        assert numpy_threads() == 1
        second.__exit__(None, None, None)
        assert numpy_threads() == users
        with pytest.raises(KeyError), one_thread():
            raise KeyError
        assert numpy_threads() == users


def test_a_solve_factorises_on_one_thread_and_leaves_no_trace(monkeypatch):
    seen, cholesky, size = set(), np.linalg.cholesky, np.getbufsize()
    monkeypatch.setattr(np.linalg, "cholesky", lambda a: seen.add(numpy_threads()) or cholesky(a))
    with threadpool_limits(2, "blas"):
        users = numpy_threads()
        Walk(Spectrum.power_law(-2.0123)).multiplicity(1, 1, tolerance=0.05)
        assert (seen, numpy_threads(), np.getbufsize()) == ({1}, users, size)


def test_a_first_solve_imports_no_slow_library():
    code = (
        "import sys; from hmf_excursion import Spectrum, Walk; "
        "Walk(Spectrum.power_law(-2.0456)).multiplicity(1, 1); "
        "assert not {'numba', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
