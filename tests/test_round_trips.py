"""What we write, we read back. Set CVXDESIGN_TRIALS to try more tables."""

import csv
import os
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import cvxdesign as cd

TRIALS = int(os.environ.get("CVXDESIGN_TRIALS", "150"))
ENDINGS = ["csv", "tsv", "xlsx"]
PIECES = [
    *["a", "A", "b c", "01", "1", "1.0", "1e5", "1,5", "1.250", "5%", "$3", "-2", "+", "inf", "NA"],
    *["nan", "True", "FALSE", "#N/A", "2020-01-01", "=1+1", "@", "'", '"', ",", ";", "|", "\\"],
    *["", " ", "\t", "\n", "\r", "\r\n", "\0", "\x1a", "\x1b[0m", "\xa0", "\x85", "\u2028"],
    *["\ufeff", "\uffff", "\xe9", "e\u0301", "\u6e29", "\U0001f600", "_x000D_", "_x005F_", "_x"],
    *["sep=;", "# ", "PK\x03\x04", "<b>&amp;", "degC", "min", "column 1"],
]
NUMBERS = [0.0, 1.0, 0.1 + 0.2, 1.25, 1.234, -1.5, 1e22, 5e-324, 1.7e308, np.inf, -np.inf, np.nan]
DATES = ["2020-01-01", "2020-02-29 10:30:15", "1850-01-01", "2020-01-01 00:00:00.123456789"]


def label(rng):
    return "".join(rng.choices(PIECES, k=rng.choice([1, 1, 2, 3])))


CELLS = [
    label,
    lambda rng: rng.choice([label(rng), None]),
    lambda rng: rng.choice(["Pd", "Ni"]),
    lambda rng: rng.choice(NUMBERS),
    lambda rng: rng.gauss() * 10.0 ** rng.randint(-30, 30),
    lambda rng: rng.choice([0, 1, -7, 1000, 2**53 + 1, 2**62]),
    lambda rng: rng.choice([True, False, True, False, None]),
    lambda rng: rng.choice([label(rng), 1, 2.5, True, 2**53 + 1]),
    lambda rng: pd.Timestamp(rng.choice(DATES)),
    lambda rng: pd.Timestamp(rng.choice(DATES[:2]), tz="+02:00"),
]


def cells(table):
    rows = [table.columns, *table.astype(object).itertuples(index=False, name=None)]
    return [[None if pd.isna(v) else (isinstance(v, bool), v) for v in row] for row in rows]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ENDINGS)
def test_awkward_tables(ending, tmp_path):
    for seed in range(TRIALS):
        rng = random.Random(seed)
        size, kinds = rng.choice([0, 1, 2, 3, 6]), rng.choices(CELLS, k=rng.randint(1, 3))
        names = [rng.choice([label(rng), f"x{j}", f"x{j}", j]) for j in range(len(kinds))]
        columns = [pd.Series([kind(rng) for _ in range(size)], dtype=object) for kind in kinds]
        table = pd.concat(columns, axis=1).set_axis(names, axis=1)
        cd.write_table(table, path := tmp_path / f"table.{ending}")
        assert cells(cd.read_table(path)) == cells(table), seed


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("formula", "levels"),
    [("C(x)", np.linspace(0, 1, 11)), ("x", ["01", "1", "1.0", " 1", "NA", "=A1", ""])],
)
def test_a_plan_comes_back(formula, levels, ending, tmp_path):
    problem = cd.Problem(formula, cd.Grid(x=levels))
    cd.write_table(problem.exact(len(levels)).table, path := tmp_path / f"plan.{ending}")
    assert problem.evaluate(cd.read_table(path)).efficiency == approx(1)


def test_a_plan_that_another_program_rounded():
    levels = np.linspace(0, 1, 11)
    rounded = {"x": [float(f"{level:.15g}") for level in levels]}
    for model in ("C(x)", np.eye(11)):
        assert cd.Problem(model, cd.Grid(x=levels)).evaluate(rounded).efficiency == approx(1)


def test_other_programs_read_a_verbatim_file_and_may_edit_it(tmp_path):
    table = pd.DataFrame({"batch": ["01", "1"], "x": [1.5, 2]})
    cd.write_table(table, text := tmp_path / "table.csv")
    with text.open(newline="") as file:
        assert [row["batch"] for row in csv.DictReader(file)] == ["01", "1"]
    assert cd.read_table(text, categorical=["x"])["x"].tolist() == ["1.5", "2"]
    cd.write_table(table, path := tmp_path / "table.xlsx")
    book = openpyxl.load_workbook(path)
    assert list(book.active.values) == [("batch", "x"), ("01", 1.5), ("1", 2)]
    book.active["C1"], book.active["C2"] = "yield", 7
    book.save(path)
    assert cells(cd.read_table(path)) == cells(table.assign(**{"yield": [7, None]}))


@pytest.mark.parametrize(
    ("message", "ending", "table"),
    [
        ("2 levels of names", "csv", pd.DataFrame({("a", "b"): [1]})),
        ("not valid text", "csv", pd.DataFrame({"a": pd.Series(["\ud800"], dtype=object)})),
        ("long text of A2", "xlsx", pd.DataFrame({"a": ["x" * 40_000]})),
        ("no columns", "xlsx", pd.DataFrame()),
    ],
)
def test_what_cannot_be_written_leaves_no_file(message, ending, table, tmp_path):
    with pytest.raises(cd.DesignError, match=message):
        cd.write_table(table, tmp_path / f"table.{ending}")
    assert not list(tmp_path.iterdir())
