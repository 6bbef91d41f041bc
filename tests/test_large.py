"""Lazy grids, memory maps and Dask."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, wait
from known import recheck
from pytest import approx

import cvxdesign as cd

ROWS = np.random.default_rng(0).standard_normal((120_000, 5))


def test_a_grid_is_never_built_whole():
    x = np.linspace(-1, 1, 151)
    tracemalloc.start()
    design = cd.Problem(
        "(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)", cd.Grid(a=x, b=x, c=x)
    ).solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 10 * np.log(design.value) == approx(-7.455396) and peak < 151**3 * 10 * 8 / 3
    assert np.flatnonzero(design.weights).tolist() == design.table.index.tolist()


def test_a_large_grid_keeps_a_rare_category():
    x = np.linspace(0, 1, 600)
    space = cd.Grid(
        x=x,
        y=x,
        g=["common", "never", "rare"],
        where="g == 'common' or (g == 'rare' and x + y == 0)",
    )
    design = cd.Problem("x + y + g", space).solve()
    assert design.table.query("g == 'rare'")["weight"].tolist() == approx([0.25])


def test_a_memory_map_is_read_in_place(tmp_path):
    rows = np.random.default_rng(1).standard_normal((1_500_000, 5)).astype(np.float32)
    np.save(tmp_path / "rows.npy", rows)
    design = cd.Problem(np.load(tmp_path / "rows.npy", mmap_mode="r")).solve()
    assert recheck(rows.astype(float), design.weights, design.certificate.dual) >= 0.999999


def test_dask_names_a_bad_row():
    rows = ROWS.copy()
    rows[100_001, 3] = np.nan
    with pytest.raises(cd.DesignError, match="NaN at row 100001, column 3"):
        cd.Problem(da.from_array(rows, chunks=(50_000, 2)))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.mark.parametrize("lose_a_worker", [False, True])
def test_a_cluster(lose_a_worker, cluster):
    with Client(cluster) as client:
        rows = da.random.default_rng(0).standard_normal((400_000, 5), chunks=(50_000, 5)).persist()
        wait(rows)
        here, lost = rows.compute(), []

        def progress(iteration, value, bound):
            if lose_a_worker and not lost:
                lost.append(next(worker for worker, keys in client.has_what().items() if keys))
                client.restart_workers(lost)  # kills the process, and its chunks with it

        design = cd.Problem(rows, criterion="A").solve(progress=progress)
    assert len(lost) == lose_a_worker
    assert recheck(here, design.weights, design.certificate.dual, -1) >= 0.999999
