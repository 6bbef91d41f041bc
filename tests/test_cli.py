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


def test_many_factors_from_a_table(run):
    Path("factors.csv").write_text("name,low,high\n" + "".join(f"f{j},{j},50\n" for j in range(30)))
    code, out, err = run(
        "solve --factors factors.csv --model linear --runs 34 --center 2 --out p.csv"
    )
    assert (code, err) == (0, "") and "Proved optimal" in out
    assert sorted(cd.read_table("p.csv").f10) == [10] * 16 + [30] * 2 + [50] * 16
    _, out, _ = run("evaluate p.csv --factors factors.csv --model linear --json")
    assert json.loads(out)["efficiency"] == approx((32 / 34) ** (30 / 31))
    code, _, err = run("solve --factors factors.csv --model linear")
    assert code == 1 and "--runs" in err


@pytest.mark.parametrize(
    "text",
    [
        'name,levels,low,high,step\nt,,1.2,4.4,0.5\nk,"Pd, Ni",,,\np,"0.5,2",,,\n',
        "Factor;Min;Max;Step;Levels;Unit\nt;1,2;4,4;0,5;;h\nk;;;;Pd|Ni;\np;;;;0,5|2;bar\n",
        "name\tlevels\tstep\nt\t1.2:4.4\t0.5\nk\tPd;Ni\t\np\t0.5 2\t\n",
    ],
)
def test_the_forms_of_a_table_of_factors(run, text):
    Path("factors.csv").write_text(text)
    code, out, _ = run("solve --factors factors.csv --model linear --runs 4 --json")
    table = json.loads(out)["table"]
    levels = {name: {row[name] for row in table} for name in "tkp"}
    assert code == 0 and levels == {"t": {1.5, 4}, "k": {"Pd", "Ni"}, "p": {0.5, 2}}


def test_a_recipe(run):
    factors = " ".join(f"--factor {name}" for name in ("a=0:90", "b=0:90", "c=0:90", "water=10"))
    options = "--total 100 --where 'nonzero(a, b, c) <= 2' --step 10 --step c=5 --runs 6 --json"
    code, out, _ = run(f"solve {factors} --model quadratic {options}")
    rows = [list(row.values()) for row in json.loads(out)["table"]]
    assert code == 0 and all(sum(row) == 100 and 0 in row and row[0] % 10 == 0 for row in rows)


def test_once(run):
    code, out, _ = run(f"solve line.csv {MODEL} --runs 5 --once note --json")
    assert code == 0 and len({row["note"] for row in json.loads(out)["table"]}) == 5


@pytest.mark.parametrize(
    ("text", "options", "code", "message"),
    [
        ("name,size\nx,1\n", "", 1, "needs one column `name`"),
        ("name,low,high\nx,1,\ny,0,1\n", "", 1, "line 2 of factors.csv"),
        ("name,low,high\nx,1,two\n", "", 1, "line 2"),
        ("name,levels\nx,1;a\n", "", 1, "Cannot read the levels in line 2"),
        ("name,levels\nx,0:1\n", "--factor x=1,2", 1, "given twice: `x`"),
        ("name,levels\nx,0:1\n", "--runs 2 --step wide", 1, "--step needs"),
        ("name,levels\nx,0:1\n", "--center 1", 2, "need --runs"),
        ("name,levels\nx,0:1\n", "--out factors.csv", 1, "Refusing to write over"),
    ],
)
def test_bad_factors(run, text, options, code, message):
    Path("factors.csv").write_text(text)
    found, _, err = run(f"solve --factors factors.csv --model linear {options}")
    assert found == code and message in err


SPLIT = "--factor T=-1,1 --factor u=-1,1 --factor x=-1,1 --model T*x+u"


def test_a_split_plot_is_planned_scored_and_reported(run):
    code, out, err = run(f"solve {SPLIT} --runs 8 --hard T --groups 4 --out p.csv --report p.html")
    assert (code, err) == (0, "") and "in 4 groups (plot)" in out
    assert cd.read_table("p.csv").groupby("plot")["T"].nunique().tolist() == [1] * 4
    assert "Set T afresh for each group" in Path("p.html").read_text("utf-8")
    for options in ["--hard T", "--groups plot --hard T", "--hard plot=T --ratio 1 --groups plot"]:
        errors = json.loads(run(f"evaluate p.csv --model T*x+u --json {options}")[1])
        assert errors["standard_errors"]["T"] == approx((1.5 / 4) ** 0.5)
    assert "`plot` counts only with" in run("evaluate p.csv --model T*x")[2]
    run("evaluate p.csv --model T*x --hard T --ratio 3 --report q.html --title 'a <b>'")
    page = Path("q.html").read_text("utf-8")
    assert "taken to be 3." in page and "<h1>a &lt;b&gt;</h1>" in page


@pytest.mark.parametrize(
    "options, columns",
    [
        ("--groups 2", {"plot": [1, 1, 1, 1, 2, 2, 2, 2]}),
        ("--groups day=3,3,2 --hard T,u", {"day": [1, 1, 1, 2, 2, 2, 3, 3]}),
        (
            "--groups row=2 --hard row=T --groups col=a,b,c,d,a,b,c,d --hard col=u --ratio col=2",
            {"row": [1] * 4 + [2] * 4, "col": list("abcdabcd")},
        ),
    ],
)
def test_the_forms_of_groups(run, options, columns):
    rows = json.loads(run(f"solve {SPLIT} --runs 8 --json {options}")[1])["table"]
    assert {name: [row[name] for row in rows] for name in columns} == columns


def test_a_table_of_factors_marks_the_hard_ones(run):
    Path("f.csv").write_text('name,levels,Hard\n"T, K",1 2,Yes\nx,1 2,\nu,1 2,no\n')
    line = "solve --factors f.csv --model linear --runs 8"
    run(f"{line} --groups 2 --out p.csv")
    assert cd.read_table("p.csv").groupby("plot").nunique().values.tolist() == [[1, 2, 2]] * 2
    code, out, err = run(line)
    assert code == 0 and "plot" not in out and "only with --groups" in err


@pytest.mark.parametrize("guess", ["0,1", "Intercept=0 --guess x=1", "x=1,Intercept=0"])
def test_a_glm_has_its_known_optimum(run, guess):
    out = run(f"solve --factor x=-5:5 --model x --family binomial --guess {guess} --json")[1]
    assert [row["x"] for row in json.loads(out)["table"]] == approx([-1.5434, 1.5434], abs=1e-3)


def test_a_range_of_guesses_is_a_prior(run):
    options = "--factor x=0,1,2,3 --model x --family poisson --link log --guess Intercept=0,x=-2:-1"
    model = cd.GLM("x", "poisson", cd.Prior.uniform(Intercept=0, x=(-2, -1)))
    plan = cd.Problem(model, cd.Grid(x=[0, 1, 2, 3])).exact(4)
    assert json.loads(run(f"solve {options} --runs 4 --out p.csv --json")[1])["value"] == approx(
        plan.value
    )
    assert json.loads(run(f"evaluate p.csv {options} --json")[1])["value"] == approx(plan.value)


@pytest.mark.parametrize(
    "options, code, message",
    [
        ("--hard T --groups 4", 2, "need --runs"),
        ("--runs 8 --hard T", 1, "needs --groups"),
        ("--runs 8 --groups 4,3", 1, "sizes that sum to 8, or 8 labels"),
        ("--runs 8 --groups 4 --groups 2", 1, "Give several strata names"),
        ("--runs 8 --groups a=4 --groups b=2 --hard T", 1, "name one in each option"),
        ("--runs 8 --groups 4 --ratio -1", 1, "cannot be negative"),
        ("--runs 8 --groups 4 --ratio big", 1, "--ratio needs a number"),
        ("--runs 8 --groups 4 --family poisson --guess 0,0,0,0,0", 1, "not supported with a GLM"),
        ("--family binomial", 2, "both --family and --guess"),
        ("--family binomial --guess T=high", 1, "--guess needs a number"),
        ("--report p.pdf", 1, "ending of the --report file"),
        ("--title trial", 2, "need --report"),
    ],
)
def test_bad_strata_guesses_and_pages(run, options, code, message):
    result = run(f"solve {SPLIT} --out p.csv {options}")
    assert result[0] == code and message in result[2] and not Path("p.csv").exists()
