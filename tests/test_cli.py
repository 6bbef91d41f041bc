import json
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from internals import commands
from pytest import approx

import cvxdesign as cd
from cvxdesign.cli import main

MODEL = "--model 'x + I(x**2)'"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("line.csv").write_text("x,note\n-1,1\n-0.5,2\n0,3\n0.5,four\n1,5\n")

    def command(line):
        monkeypatch.setattr(sys, "argv", ["cvxdesign", *shlex.split(line)])
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    "space", ["line.csv", "--factor x=-1,0,1", "--factor x=-1:1:21", "--factor x=-1:1"]
)
def test_proportions(run, space):
    code, out, err = run(f"solve {space} {MODEL} --criterion A --json")
    assert (code, err) == (0, "")
    assert [(row["x"], row["weight"]) for row in json.loads(out)["table"]] == [
        (-1, approx(0.25)),
        (0, approx(0.5)),
        (1, approx(0.25)),
    ]


def test_plan_then_evaluate_then_augment(run):
    code, out, _ = run(f"solve line.csv {MODEL} --runs 6 --out plan.xlsx --plot plan.png --json")
    assert code == 0 and sorted(cd.read_table("plan.xlsx")["x"]) == [-1, -1, 0, 0, 1, 1]
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")
    report = json.loads(
        run(f"evaluate plan.xlsx {MODEL} --candidates line.csv --effect 1 --json")[1]
    )
    assert report["value"] == approx(json.loads(out)["value"]) and len(report["power"]) == 3
    assert "after 6 existing" in run(f"solve line.csv {MODEL} --runs 1 --existing plan.xlsx")[1]


def test_evaluate_names_its_reference(run):
    code, out, err = run(f"evaluate line.csv {MODEL}")
    assert code == 0 and "0.839017" in out and "table's own settings" in err


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        (f"solve missing.csv {MODEL}", 1, "missing.csv: Cannot read"),
        ("solve line.csv --model z", 1, "Unknown column `z`"),
        ("solve line.csv --model note", 1, "Line 5 has 'four'"),
        ("solve line.csv --model 'log(x)'", 1, "at line 2"),
        (f"solve line.csv {MODEL} --runs 2 --out plan.csv", 1, "2 runs cannot estimate 3"),
        (f"solve line.csv {MODEL} --out ./line.csv", 1, "Refusing to write over"),
        (f"solve line.csv {MODEL} --out nowhere/plan.csv", 1, "folder does not exist"),
        (f"solve line.csv {MODEL} --out plan.doc", 1, "format"),
        (f"solve line.csv {MODEL} --out plan.csv --plot plan.bmp", 1, "--plot"),
        (f"solve --factor x=1,2,3O {MODEL}", 1, "Cannot read the levels"),
        (f"solve {MODEL}", 2, "either as a file or with --factor"),
        ("solve line.csv", 2, "--model"),
        (f"solve line.csv {MODEL} --runs many", 2, "--runs"),
        (f"solve line.csv {MODEL} --prove", 2, "need --runs"),
    ],
)
def test_errors_take_one_line_and_touch_nothing(run, line, code, message):
    before = Path("line.csv").read_text()
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (code, "", 1) and message in err
    assert [path.name for path in Path().iterdir()] == ["line.csv"] and Path(
        "line.csv"
    ).read_text() == before


def test_a_link_to_an_input_is_not_overwritten(run):
    Path("alias.csv").hardlink_to("line.csv")
    assert run(f"solve line.csv {MODEL} --out alias.csv")[0] == 1


def test_a_missed_tolerance_has_its_own_exit_code(run):
    code, out, err = run("solve --factor x=-1:1:201 --model 'poly(x, 5)' --time-limit 0")
    assert code == 3 and "NOT CONVERGED" in out and err.startswith("warning:")


def test_help_imports_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "cvxdesign", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--runs" in done.stdout and not imported & {
        "cvxpy",
        "clarabel",
        "scs",
        "sympy",
        "matplotlib",
    }


def test_wildcards_are_not_expanded_and_no_hook_is_left(run, monkeypatch):
    asked, app, hook = {}, commands.app, sys.unraisablehook
    monkeypatch.setattr(commands, "app", lambda **options: asked.update(options) or app(**options))
    assert run("solve --factor t=0,1 --factor x=0,1 --model t*x")[0] == 0
    assert asked["windows_expand_args"] is False and sys.unraisablehook is hook


def test_a_workbook_needs_no_temporary_file(run, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", "no such folder")
    assert run(f"solve line.csv {MODEL} --out design.xlsx")[::2] == (0, "")


def test_the_command_says_what_is_proved(run):
    code, out, _ = run(f"solve --factor x=-1:1 {MODEL} --prove --json")
    assert code == 0 and json.loads(out)["proved"] is True
    unknown = "solve --factor x=0:1 --model 'np.sinc(x)'"
    assert "by a search, not proved" in run(unknown)[1] and run(f"{unknown} --prove")[0] == 3
