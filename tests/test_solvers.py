"""Conic solvers that misbehave, MOSEK, the exported program, time limits and progress."""

import io
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from internals import Clock
from known import polynomial, quadratic, value
from pytest import approx
from threadpoolctl import threadpool_info

import cvxdesign as cd

ROWS = polynomial(2)
CRITERIA = [*"DAEIG", cd.DOptimal([1, 2]), cd.COptimal(2), cd.PhiOptimal(-2), cd.PhiOptimal(0.5)]


def sabotage(monkeypatch, spoil):
    """Route every cvxpy solve through `spoil(solve, options)`, and list the solvers asked for."""
    original, asked = cp.Problem.solve, []

    def solve(self, **options):
        asked.append(options["solver"])
        return spoil(lambda **changed: original(self, **changed), options)

    monkeypatch.setattr(cp.Problem, "solve", solve)
    return asked


class Panic(BaseException):
    pass


@pytest.mark.parametrize("fault", ["error", "panic", "iteration limit"])
def test_scs_takes_over_when_clarabel_fails(monkeypatch, fault):
    def spoil(solve, options):
        if options["solver"] != "CLARABEL":
            return solve(**options)
        if fault == "iteration limit":
            return solve(**options, max_iter=2)
        raise cp.SolverError("failed") if fault == "error" else Panic()

    asked = sabotage(monkeypatch, spoil)
    assert cd.Problem(ROWS, criterion="E").solve("conic").value == approx(0.2)
    assert asked[:2] == ["CLARABEL", "SCS"]


def test_an_inaccurate_solver_gets_a_true_bound_and_a_warning(monkeypatch):
    sabotage(monkeypatch, lambda solve, options: solve(**options | {"max_iters": 20}))
    with pytest.warns(cd.ConvergenceWarning, match="missed tol"):
        design = cd.Problem(ROWS, criterion="E").solve(cd.Conic("SCS"))
    assert not design.converged and "NOT CONVERGED" in str(design) and design.weights.min() >= 0
    assert design.efficiency_bound <= value(ROWS, design.weights, -np.inf) / 0.2


def test_total_failure_is_our_own_error(monkeypatch):
    sabotage(monkeypatch, lambda solve, options: 1 / 0)
    with pytest.raises(cd.SolverError, match="CLARABEL failed.*SCS failed"):
        cd.Problem(ROWS).solve("conic")


def test_mosek_is_used_only_when_named(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    asked = sabotage(monkeypatch, lambda solve, options: solve(**options))
    assert cd.Problem(ROWS, criterion="E").solve("conic").converged
    assert asked and "MOSEK" not in asked
    with pytest.raises(cd.SolverError, match="MOSEK.*licence"):
        cd.Problem(ROWS).solve(cd.Conic("MOSEK"))


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_programs_compile_for_mosek(criterion):
    pytest.importorskip("mosek")
    program, _ = cd.Problem(ROWS, criterion=criterion).to_cvxpy()
    assert program.get_problem_data("MOSEK")[1].solver.name() == "MOSEK"


@pytest.mark.parametrize("criterion", [*CRITERIA, cd.Maximin(["D", "E"])], ids=str)
def test_the_exported_program_has_the_same_optimum(criterion):
    problem = cd.Problem(ROWS, criterion=criterion, constraints=[cd.Bounds(upper=0.4)])
    program, weights = problem.to_cvxpy()
    program.solve(solver="CLARABEL")
    assert problem.certify(weights.value).efficiency_bound > 0.9999


@pytest.mark.parametrize(
    ("criterion", "atom", "figure"), [("D", "log_det", np.log(4 / 27)), ("A", "MatrixFrac", 8)]
)
def test_the_exported_objective_is_the_familiar_one(criterion, atom, figure):
    program, _ = cd.Problem(ROWS, criterion=criterion).to_cvxpy()
    assert atom in [kind.__name__ for kind in program.atoms()]
    assert program.solve(solver="CLARABEL") == approx(figure, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "conic", "multiplicative"])
def test_a_time_limit_returns_the_best_so_far(method):
    with pytest.warns(cd.ConvergenceWarning, match="time limit"):
        design = cd.Problem(quadratic(3, 11)).solve(method, time_limit=0)
    assert 0 < design.efficiency_bound <= design.value / np.exp(-0.7455396)


def test_progress_is_quiet_unless_asked_for(capsys):
    problem, seen = cd.Problem(quadratic(3, 11)), []
    problem.solve()
    assert capsys.readouterr() == ("", "")
    problem.solve(progress=True)
    assert "efficiency >=" in capsys.readouterr().err
    design = problem.solve(progress=lambda *step: seen.append(step))
    assert [step[0] for step in seen] == design.history.index.tolist()


def test_progress_shows_on_a_terminal_after_a_second(monkeypatch):
    terminal, now = io.StringIO(), [0.0]
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    clock = Clock(progress=None)
    clock.record(1.0, 0.5)
    assert not terminal.getvalue()
    now[0] = 2.0
    clock.record(1.0, 0.9999999)
    assert ">= 0.999999," in terminal.getvalue()


def test_blas_threads_are_given_back(two_blas_threads):
    before = threadpool_info()
    cd.Problem(ROWS).solve()
    assert threadpool_info() == before


def test_a_smooth_solve_never_imports_cvxpy():
    code = "import sys, cvxdesign as cd; cd.Problem([[1]]).solve(); print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_solver_that_is_cut_short_under_a_floor_still_leaves_a_design(monkeypatch):
    problem = cd.Problem(ROWS, constraints=cd.EfficiencyAtLeast("A", 0.98))
    sabotage(monkeypatch, lambda solve, options: 1 / 0)
    with pytest.warns(cd.ConvergenceWarning, match="time limit"):
        design = problem.solve("conic", time_limit=0)
    assert value(ROWS, design.weights, -1) >= 0.98 * 3 / 8 - 1e-8
