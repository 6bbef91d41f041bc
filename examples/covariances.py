"""The three examples of Mandal, Torsney and Chowdhury (2017), by `solve` and by their algorithm."""

import numpy as np

import cvxdesign as cd
from cvxdesign.rules import logistic, standardised

viscosity = "0 + x + sqrt(x) + I(x**2)"
concentrations = cd.Grid(x=np.arange(2, 21) / 100)
corners = {"u": [-1, -1, 1, 2], "v": [-1, 1, -1, 3]}

for model, space, pairs, rule in [
    ("x + I(x**2)", cd.Grid(x=[-1, 0, 2]), [("x", "I(x**2)")], logistic(0.001, on="F")),
    (viscosity, concentrations, [("x", "I(x**2)")], standardised(logistic(1.5, on="F"))),
    (viscosity, concentrations, [("sqrt(x)", "I(x**2)")], standardised(logistic(1.9, on="F"))),
    ("u + v", corners, [("Intercept", "u"), ("Intercept", "v")], logistic(0.05)),
]:
    problem = cd.Problem(model, space, cd.MinCovariance(pairs))
    print(problem.solve())
    paper = problem.solve(cd.Multiplicative(rule))
    weights = paper.table["weight"].round(6).tolist()
    print(f"The paper's algorithm, after {paper.iterations} updates: {weights}\n")
