"""A program written against version 0.1.0 keeps working, and what it stored still opens.

That version wrote everything in `released/`. Add to those files, but never write them again.
"""

import dataclasses
import functools
import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import cvxdesign as cd
from cvxdesign.cli import main

RELEASED = Path(__file__).parent / "released"
NAMES = (RELEASED / "names.txt").read_text("utf-8").splitlines()
MODEL, SPACE = "x + I(x**2) + kind", cd.Grid(x=[-1, 0, 1], kind=["Pd", "Ni"])
OPTIONS = ["--factor", "x=-1,0,1", "--factor", "kind=Pd,Ni", "--model", MODEL]
FORMATS = ["csv", "tsv", "xlsx"]


def stored(name):
    return json.loads((RELEASED / f"{name}.json").read_text("utf-8"))


@pytest.fixture
def command(monkeypatch, capsys):
    def output(*words):
        monkeypatch.setattr(sys, "argv", ["cvxdesign", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0
        return capsys.readouterr().out

    return output


def as_a_module(*words):
    """Only a process of its own shows that nothing else reaches standard output."""
    return subprocess.check_output([sys.executable, "-m", "cvxdesign", *words], text=True)


def assert_takes_every_old_call(function, old_signature):
    old = inspect.signature(eval(f"lambda {old_signature[1:-1]}: None")).parameters
    new = {n: p for n, p in inspect.signature(function).parameters.items() if n != "self"}
    positional = [name for name, p in old.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    assert list(new)[: len(positional)] == positional
    for name, parameter in old.items():
        assert new[name].kind == parameter.kind
        assert parameter.default in (parameter.empty, ..., new[name].default)
    assert all(new[name].default is not new[name].empty for name in set(new) - set(old))


@pytest.mark.parametrize("line", NAMES, ids=lambda line: re.split(r"[( ]", line)[0])
def test_names_and_signatures(line):
    path, signature, base = re.fullmatch(r"([\w.]+)(\(.*\))?(?: < (\w+))?", line).groups()
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, cd)
    if inspect.ismodule(owner):  # so that `from cvxdesign.rules import ...` works, with * too
        assert name in importlib.import_module(owner.__name__).__all__
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    assert hasattr(owner, name) or name in [field.name for field in fields]
    if signature:
        assert_takes_every_old_call(getattr(owner, name), signature)
    if base:
        assert base in [parent.__name__ for parent in getattr(owner, name).__mro__]


@pytest.mark.parametrize("name", ["solve", "evaluate"])
def test_flags(name, command):
    assert set(stored("flags")[name]) <= set(re.findall(r"--[\w-]+", command(name, "--help")))


def assert_has_the_shape(new, old):
    if isinstance(old, dict):
        for key in old:
            assert_has_the_shape(new[key], old[key])
    elif isinstance(old, list):
        assert_has_the_shape(new[0], old[0])
    else:
        assert type(new) is type(old)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("design", ["solve"]),
        ("plan", ["solve", "--runs", "6", "--blocks", "3,3"]),
        ("report", ["evaluate", RELEASED / "plan.csv", "--effect", "2"]),
    ],
)
def test_json_keys(name, words, command):
    run = as_a_module if name == "plan" else command
    new, old = json.loads(run(*words, *OPTIONS, "--json")), stored(name)
    assert_has_the_shape(new, old)
    assert new["value"] == approx(old["value"])


@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("name", ["design", "plan"])
def test_stored_designs_and_plans(name, ending):
    table, old = cd.read_table(RELEASED / f"{name}.{ending}"), stored(name)
    pd.testing.assert_frame_equal(table, pd.DataFrame(old["table"]), rtol=1e-15, atol=0)
    assert cd.Problem(MODEL, SPACE).evaluate(table).value == approx(old["value"])


@pytest.mark.parametrize("ending", FORMATS)
def test_stored_labels_and_numbers(ending):
    written = {
        "dose (\xb5g)": [0.1, 1e-12, 1 / 3, 2.5e20],
        "label": ["=1+1", "-x", 'a, "b"', "\xe9;\xfc"],
        "n": [1, -2, 30, 4],
        "on": [True, False, True, True],
        "y": [1.5, None, 2.0, -3.25],
    }
    table = cd.read_table(RELEASED / f"labels.{ending}")
    pd.testing.assert_frame_equal(table, pd.DataFrame(written), rtol=1e-15, atol=0)
