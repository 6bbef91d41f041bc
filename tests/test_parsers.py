"""Any input to a parser of ours gives a result or a DesignError.

Inputs are drawn from a grammar, and half of them are then damaged. Set CVXDESIGN_TRIALS for more.
"""

import io
import os
import random
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from internals import factor_from, space_from

import cvxdesign as cd

TRIALS = int(os.environ.get("CVXDESIGN_TRIALS", "150"))
FACTORS = {"x": [-1, 0, 0.5, 2], "z": [1, 2, 3], "k": ["u", "v"], "flow rate": [1, 4]}
NUMBERS = ["0", "1", "2", "0.5", "-3", "1e308", "1e-320", "1e999", "9" * 400, "1j", "True", "pi"]
FUNCTIONS = ["exp", "log", "sqrt", "abs", "tanh", "arcsin", "erf", "expit", "np.log1p", "f"]
JUNK = [
    *"()[]{}`'\"~^|&%*:/+-.,=<>!@#\\;$ \t\n\r\0e_",
    *["**", "==", "lambda", " in ", " if ", "None", "...", "\xb5", "\u0301", "\ud800", "\xb2"],
    *["_column0_", "_column9_", "Q('x')", "C(", "I(", "(" * 300, "-" * 3000, "x+" * 600, "1e"],
]


def damaged(rng, text):
    for _ in range(rng.choice([0, 0, 0, 1, 1, 3])):
        at = rng.randint(0, len(text))
        text = text[:at] + rng.choice(["", *JUNK]) + text[at + rng.choice([0, 0, 1, 3]) :]
    return text


def arithmetic(rng, names, depth=3):
    if not depth or rng.random() < 0.2:
        return rng.choice(names if rng.random() < 0.7 else NUMBERS)
    a, b = (arithmetic(rng, names, depth - 1) for _ in range(2))
    operation = f"({a} {rng.choice(['+', '-', '*', '*', '/', '^', '%'])} {b})"
    others = [f"{rng.choice(FUNCTIONS)}({a})", f"{rng.choice(['min', 'max'])}({a}, {b})", f"-{a}"]
    return rng.choice([operation] * 3 + others)


def condition(rng, depth=2):
    if depth and rng.random() < 0.5:
        a, b = condition(rng, depth - 1), condition(rng, depth - 1)
        return rng.choice([f"{a} and {b}", f"({a}) | ({b})", f"not {a}", f"~({a})"])
    a, b = (arithmetic(rng, ["x", "z", "x", "z", "`flow rate`", "k"], 1) for _ in range(2))
    compared = f"{a} {rng.choice(['<', '<=', '==', '!=', '>'])} {b}"
    return rng.choice([compared] * 3 + ["k == 'u'", "k < 'v'", f"{a} in [{b}, 'u']", "x in []", a])


def formula(rng, depth=3):
    if depth and rng.random() < 0.7:
        a, b = formula(rng, depth - 1), formula(rng, depth - 1)
        joined = f"{a} {rng.choice(['+', '+', '+', '-', '*', ':', '/', '~', '|'])} {b}"
        return rng.choice([joined, joined, f"({joined})", f"({joined})**{rng.choice('0239')}"])
    inner = arithmetic(rng, ["x", "z", "k"], 1)
    call = rng.choice(["I({})", "C({})", "scale({})", "poly({}, 2)", "bs({}, df=4)", "{{{}}}"])
    return rng.choice([*FACTORS, "0", "1", ".", "2:x", "I(x > 0)", *[call.format(inner)] * 3])


def cell(rng):
    parts = [*"0123456789" * 2, *".,.,-+eE% '$", "000", "\u2212", "\xa0", "\u0663", "inf", "e999"]
    return "".join(rng.choices(parts, k=rng.randint(0, 6)))


def rows(rng):
    width, words = rng.randint(1, 4), ["a", "b", "c", "", "NA", "degC", "True", "=1", "# t", "1"]
    makers = [lambda: cell(rng), lambda: rng.choice(words), lambda: str(rng.randint(0, 9))]
    columns, titles = rng.choices(makers, k=width), rng.choice([0, 0, 1, 2])
    above = [rng.choices(words, k=rng.randint(0, 4)) for _ in range(titles)]
    body = [[make() for make in columns] for _ in range(rng.randint(0, 5))]
    return [*above, rng.sample(words, width), *body]


def try_mean(rng, _):
    mean = damaged(rng, arithmetic(rng, ["a", "b", "x", "z"]))
    variance = rng.choice([None, None, damaged(rng, arithmetic(rng, ["mean", "a", "z"], 2))])
    model = cd.Nonlinear(mean, {"a": 1, "b": 0.5}, variance=variance)
    assert np.isfinite(cd.Problem(model, cd.Grid(**FACTORS), cd.COptimal(0)).regressors).all()


def try_target(rng, _):
    target = cd.COptimal(damaged(rng, arithmetic(rng, ["x", "z", "Intercept"])))
    assert cd.Problem(cd.GLM("x + z", "poisson", [0, 1, 0.5]), cd.Grid(**FACTORS), target)


def try_where(rng, _):
    where = damaged(rng, condition(rng))
    if rng.random() < 0.9:
        assert 0 < len(cd.Grid(**FACTORS, where=where)) <= 48
    else:
        assert cd.Problem("1", cd.Box(x=(-1, 2), z=[1, 2], k=["u", "v"], where=where))


def try_formula(rng, _):
    problem = cd.Problem(damaged(rng, formula(rng)), cd.Grid(**FACTORS))
    assert problem.regressors.shape == (48, len(set(problem.parameters)))


def try_numbers(rng, path):
    path.write_text("x;y\n" + "".join(f"{cell(rng)};1\n" for _ in range(3)), "utf-8")
    assert len(cd.read_table(path, decimal=rng.choice([None, ".", ","]))) <= 3


def try_text_file(rng, path):
    delimiter, end = rng.choice(",;\t| "), rng.choice(["\n", "\r\n", "\r"])
    text = end.join(map(delimiter.join, rows(rng))) + rng.choice(["", end, "\n\r\n"])
    text = rng.choice(["", "", "", "sep=;\n", '"' + "a" * 200_000]) + text
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "gbk"])
    path.write_bytes(damaged(rng, text).encode(encoding, "replace")[: rng.choice([None, None, -1])])
    named = rng.choice([None] * 8 + [encoding, "hex", "idna", ""])
    assert len(cd.read_table(path, encoding=named, categorical=rng.choice([[], [], ["a"]])).columns)


def try_workbook(rng, path):
    book = openpyxl.Workbook()
    for row in rows(rng):
        book.active.append([rng.choice([value, value, value, 1.5, None, True]) for value in row])
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = (
                damaged(rng, old.read(name).decode())
                if "sheet1" in name
                else old.read(name).decode()
            )
            new.writestr(name, text.encode(errors="replace"))
    assert len(cd.read_table(path).columns)


def try_factor(rng, _):
    def factor():
        items = rng.choices([*NUMBERS, "0", "1", "3", "nan", "inf", "Pd", ""], k=rng.randint(1, 3))
        return damaged(
            rng, f"{rng.choice(['x', 'z', 'self', 'where'])}={rng.choice(',:').join(items)}"
        )

    factors = [factor() for _ in range(rng.randint(1, 2))]
    mixture, labels = rng.random() < 0.1, rng.choice([[], ["x"]])
    stated = dict(factor_from(text, labels) for text in factors)
    assert space_from(None, stated, None, mixture, None).names


@pytest.mark.parametrize(
    "attempt",
    [
        try_mean,
        try_target,
        try_where,
        try_formula,
        try_numbers,
        try_text_file,
        try_workbook,
        try_factor,
    ],
)
def test_a_result_or_our_own_error(attempt, tmp_path):
    results, failures = 0, []
    for seed in range(TRIALS):
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", RuntimeWarning)
            try:
                attempt(random.Random(seed), tmp_path / "file")
                results += 1
            except cd.DesignError as error:
                assert str(error)
            except Exception as error:
                failures.append((seed, repr(error)[:200]))
    assert failures == []
    assert TRIALS / 20 < results < TRIALS
