"""Huge candidate sets: the memory of a whole process, and scaling over Dask workers."""

import importlib.util
import subprocess
import sys

import cvxdesign as cd

from .measuring import report, timed

JOB = """
import time, numpy as np, cvxdesign as cd
x = np.linspace(-1, 1, {levels})
started = time.perf_counter()
problem = cd.Problem("(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)", cd.Grid(a=x, b=x, c=x))
assert problem.{call}.efficiency_bound > 0.9
peak = [line for line in open("/proc/self/status") if line.startswith("VmHWM")][0].split()[1]
print(int(peak) * 1024 / 1e9, time.perf_counter() - started)
"""


def memory(quick: bool) -> None:
    if sys.platform != "linux":
        return print("Peak memory is read from /proc, so this section needs Linux.")
    for levels, call in ((272, "solve()"), (101, "exact(30)")):
        levels = 3 if quick else levels
        job = [sys.executable, "-c", JOB.format(levels=levels, call=call)]
        peak, seconds = map(float, subprocess.check_output(job).split())
        report(f"Grid of {levels**3:,} rows, {call}: GB", peak, 1, False, f"{seconds:.1f} s")


def dask_scaling(quick: bool) -> None:
    if not importlib.util.find_spec("distributed"):
        return print("This section needs the dask extra.")
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    n, times = 10**4 if quick else 16 * 10**6, []
    for workers in (1,) if quick else (1, 2):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
        )
        with cluster, Client(cluster):
            rows = da.random.default_rng(0).standard_normal((n, 20), chunks=(n // 16, 20)).persist()
            wait(rows)
            times.append(timed(lambda model: cd.Problem(model).solve(), rows, repeats=3)[0])
        print(
            f"Gaussian {n:,} x 20 on {workers} worker(s): {times[-1]:.2f} s, speed-up "
            f"{times[0] / times[-1]:.2f}"
        )
