"""Every public name is documented and typed, and its examples run."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cvxdesign as cd

ROOT = Path(__file__).parent.parent


def public_things():
    for module in (cd, cd.rules, cd.estimation, cd.plots):
        for name in module.__all__:
            if inspect.ismodule(thing := getattr(module, name)):
                continue
            yield name, thing
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for key, member in vars(thing).items():
                    if key[0] != "_" and hasattr(member, "__get__"):
                        yield f"{name}.{key}", getattr(thing, key)


THINGS = dict(public_things())


def arguments(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    given = inspect.signature(thing).parameters.values()
    return [p for p in given if p.name != "self" and p.name[0] != "_"]


@pytest.mark.parametrize("name", THINGS)
def test_the_docstring_names_every_argument(name):
    text = THINGS[name].__doc__
    assert text
    assert [p.name for p in arguments(THINGS[name]) if f"  {p.name}: " not in text] == []


@pytest.mark.parametrize("name", THINGS)
def test_arguments_have_real_types(name):
    vague = (inspect.Parameter.empty, object)
    assert [
        p.name
        for p in arguments(THINGS[name])
        if p.annotation in vague or str(p.annotation).endswith("Any")
    ] == []


@pytest.mark.parametrize("name", [n for n in THINGS if ">>>" in (THINGS[n].__doc__ or "")])
def test_examples_in_docstrings(name):
    test = doctest.DocTestParser().get_doctest(THINGS[name].__doc__, {"cd": cd}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_mypy_catches_wrong_arguments(tmp_path):
    pytest.importorskip("mypy")
    lines = [
        "import cvxdesign as cd",
        "grid = cd.Grid(x=[-1, 0.5, 1], kind=['a', 'b'])",
        "problem = cd.Problem('x', grid, cd.Compound([(1, 'D'), (2, cd.COptimal('x'))]))",
        "problem.solve(cd.Vertex(steps='wynn')).value + problem.exact(4, blocks=[2, 2]).value",
        "cd.Problem(cd.GLM('x', 'poisson', [1, 2]), cd.Box(x=(0, 1)), 'A')",
        "cd.Problem('x', grid, criterion=3)  # wrong",
        "problem.solve(method=3)  # wrong",
        "cd.Grid(x=3)  # wrong",
        "cd.EfficiencyAtLeast(0.9, 'D')  # wrong",
    ]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(script)]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    flagged = {int(line) for line in re.findall(r"script\.py:(\d+): error", output)}
    assert flagged == {i for i, line in enumerate(lines, 1) if line.endswith("# wrong")}
