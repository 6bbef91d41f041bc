"""Every snippet and example runs, and the manual matches the package."""

import ast
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import cvxdesign as cd
from cvxdesign.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "benchmark")
# Arguments that keep a long example short.
ARGUMENTS = {"profile_algorithms": ["Yu 20", "Boyd E"], "split_plot": ["30"]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield
    pyplot.close("all")


@pytest.fixture
def brief_searches(monkeypatch):
    """For what only has to run. Snippets assert things about their plans, so they go without."""
    monkeypatch.setitem(cd.Problem.exact.__kwdefaults__, "effort", 0.25)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_snippets(page, scratch):
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert names["cd"] is cd


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name
)
def test_commands(page, scratch, brief_searches, monkeypatch, capsys):
    """Installing and testing are what .ci/run does, so only our own command is run here.

    The README's first goes through the shell. The rest save the seconds that a start takes.
    """
    commands = re.findall(r"\bcvxdesign (?:solve|evaluate).*", "".join(blocks(page, "sh")))
    assert commands
    if page.name == "README.md":
        assert subprocess.run(commands.pop(0), shell=True, check=True, capture_output=True).stdout
    for command in commands:
        monkeypatch.setattr(sys, "argv", shlex.split(command, comments=True))
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0 and capsys.readouterr().out


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples(example, scratch, brief_searches, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(example), *ARGUMENTS.get(example.stem, [])])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out or list(Path().glob("*.png"))


def test_the_benchmark_runs():
    command = [sys.executable, ROOT / "examples/benchmark.py", "--quick"]
    assert subprocess.check_output(command, text=True).count("\n== ") == 15


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_export_is_in_the_api_page():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in cd.__all__ if not re.search(rf"`(cd\.)?{name}\b", text)] == []


def test_the_manual_lists_the_catalogue():
    text, problems = (ROOT / "docs/algorithms.md").read_text("utf-8"), cd.catalogue()
    assert f"{len(problems)} problems" in text
    assert [name for name in problems if f"`{name}`" not in text] == []


def test_imports_point_one_way():
    """The order is that of the table in docs/architecture.md."""
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE
    )
    order = [
        name.strip("/").removesuffix(".py") for row in rows for name in re.findall(r"`(.*?)`", row)
    ]
    for path in (ROOT / "cvxdesign").rglob("*.py"):
        parts = path.relative_to(ROOT / "cvxdesign").with_suffix("").parts
        for node in (
            ast.walk(ast.parse(path.read_text("utf-8"))) if not parts[0].startswith("__") else ()
        ):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                used = [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                assert all(
                    order.index(name) <= order.index(parts[0]) for name in used if name[0] != "_"
                ), path


@pytest.mark.parametrize("package", ["certificates", "results"])
def test_bounds_and_records_import_no_solver(package):
    solvers = {"solvers", "algorithms", "exact", "nonconvex", "cvxpy", "optimize", "formulation"}
    for path in (ROOT / "cvxdesign" / package).glob("*.py"):
        lines = re.findall(r"^\s*(?:from|import) .*", path.read_text("utf-8"), re.MULTILINE)
        assert not solvers & set(re.findall(r"\w+", " ".join(lines))), path
