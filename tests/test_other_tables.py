"""polars and Arrow tables go wherever a DataFrame does."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from known import QUADRATIC

import cvxdesign as cd

COLUMNS = {"x": [-1.0, 0.0, 1.0] * 2, "k": ["a"] * 3 + ["b"] * 3}
LINE = cd.Box(x=(-1, 1))
POINTS = {"x": [-1.0, 0.2, 1.0], "weight": [0.5, 0.25, 0.25]}


def written(make, path):
    cd.write_table(make(COLUMNS), path / "table.csv")
    return (path / "table.csv").read_text()


def problem():
    return cd.Problem("x + k", COLUMNS)


USES = {
    "space": lambda make, _: cd.Problem("x + k", make(COLUMNS)).solve(),
    "regressors": lambda make, _: cd.Problem(make({"u": [1, 2], "v": [3, 1]})).solve(),
    "runs' regressors": lambda make, _: cd.Problem(pd.DataFrame(POINTS)).evaluate(make(POINTS)),
    "labels": lambda make, _: cd.Problem(np.eye(6), make(COLUMNS)).evaluate(make(COLUMNS)),
    "existing": lambda make, _: problem().evaluate(problem().exact(2, existing=make(COLUMNS))),
    "evaluate": lambda make, _: problem().evaluate(make(COLUMNS), existing=make(COLUMNS)),
    "certify": lambda make, _: cd.Problem(QUADRATIC, LINE).certify(make(POINTS)),
    "region": lambda make, _: cd.Problem("x", LINE, cd.IOptimal(make(POINTS))).solve(),
    "prior": lambda make, _: cd.Prior(make({"V": [1, 2], "K": [3, 4]})).points,
    "start": lambda make, _: cd.Problem(QUADRATIC, LINE).solve(cd.Atwood(start=make(POINTS))),
    "crosscheck": lambda make, _: cd.crosscheck(cd.Problem("x", LINE), lambda: make(POINTS)).value,
    "write": written,
}


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch])
@pytest.mark.parametrize("use", USES)
def test_the_result_is_that_for_pandas(use, make, tmp_path):
    assert str(USES[use](make, tmp_path)) == str(USES[use](pd.DataFrame, tmp_path))


def test_an_enum_sets_the_reference_level():
    levels = pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"]))
    for space in (pl.DataFrame({"k": levels}), {"k": levels}, cd.Grid(k=levels)):
        assert cd.Problem("k", space).parameters == ["Intercept", "k[T.a]"]
    for space in (pl.DataFrame({"k": ["b", "a"]}).cast(pl.Categorical), cd.Grid(k=pa.array("ab"))):
        assert cd.Problem("k", space).parameters == ["Intercept", "k[T.b]"]


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
@pytest.mark.parametrize("column", [[1, None, 3], ["a", None, "b"], [True, None, False]])
def test_a_null_is_named(make, column):
    with pytest.raises(cd.DesignError, match="`x` is missing.*row 1"):
        cd.Problem("x", make({"x": column}))


def test_counts_and_wide_integers():
    wins = pa.table({"a": [0, 3], "b": [7, 0]})
    assert cd.estimation.bradley_terry(wins).x.round(4).tolist() == [0.7, 0.3]
    wide = pl.DataFrame({"x": [1, 2]}).cast(getattr(pl, "Int128", pl.Int64))
    assert cd.Problem("0 + x", wide).regressors.ravel().tolist() == [1, 2]
