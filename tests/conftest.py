import ctypes
import gc
import os
import platform

import pytest
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "Agg"
# Idle BLAS threads spin, on the core that the other worker needs. NumPy reads this when it loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# With cvxpy, sympy and pandas loaded, frequent collections take a noticeable part of the run.
gc.set_threshold(50_000)
# glibc would hand large temporary arrays back to the system, and fault their pages in again.
if platform.libc_ver()[0] == "glibc":
    M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
    ctypes.CDLL(None).mallopt(M_TRIM_THRESHOLD, 256 << 20)
    ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, 32 << 20)


@pytest.fixture
def two_blas_threads():
    """With one thread to begin with, a limit of one that was never lifted would not show."""
    with threadpool_limits(2, user_api="blas"):
        yield
