"""Each paper's printed figures beside ours. docs/algorithms.md explains the differences."""

import warnings

import numpy as np

import cvxdesign as cd
from cvxdesign import rules

warnings.simplefilter("ignore", cd.MonotonicityWarning)


def show(label: str, printed: object, ours: object) -> None:
    print(f"  {label:<44}{printed!s:>20}{ours!s:>20}")


print(f"{'':<46}{'printed':>20}{'ours':>20}")
print("Atwood (1973), Table 1: det M and max d")
quadrilateral = cd.Problem([[1, 2, 2], [1, -1, 1], [1, 1, -1], [1, -1, -1]])
history = quadrilateral.solve(cd.Vertex(start=[0, 1, 1, 1])).history
dets = [0.59259, 2.42516, 2.51110, 2.52838, 2.53089, 2.53120, 2.53124, 2.53124]
peaks = [25.5, 3.2725, 3.1756, 3.0276, 3.0216, 3.0029, 3.0024, 3.0003]
for n, (det, peak, row) in enumerate(zip(dets, peaks, history.itertuples())):
    ours = f"{row.value**3:.5f} {3 / row.efficiency_bound:.4f}"
    show(f"step {n}", f"{det:.5f} {peak:.4f}", ours)

print("Atwood (1980): the linear coefficient of a quartic")
quartic = cd.Problem("x + I(x**2) + I(x**3) + I(x**4)", cd.Box(x=(-1, 1)), cd.DOptimal(["x"]))
for x0 in (0.3, 0.4, 0.6, 0.7):
    design = quartic.solve(cd.Atwood(start=[-1, -x0, 0, x0, 1]), tol=5e-5)
    ours = f"{design.value:.5f} {design.iterations}"
    show(f"M* and iterations from +-{x0}", "0.11111 6 to 12", ours)

print("Yu (2010): iterations for the logistic model, counting the start")
for x, printed in ((np.arange(1, 21) / 20, 93), (np.arange(1, 31) / 10, 2121)):
    problem = cd.Problem(cd.GLM("x", "binomial", [1, 1]), cd.Grid(x=x))
    show(f"{len(x)} points", printed, problem.solve("multiplicative", tol=1e-4).iterations + 1)

print("Mandal (2000), chapters 5 and 6: updates to 1e-4 on example 1")
for rule, printed in (
    (rules.logarithmic(5), 63),
    (rules.logistic(1.3), 72),
    (rules.shifted(rules.logarithmic(8), beta=3), 14),
    (rules.h_beta(3, 2.5), 12),
    (rules.approach_two("exponential", 1.5), 11),
):
    updates = quadrilateral.solve(cd.Multiplicative(rule), tol=1e-4).iterations
    show(repr(rule)[:43], printed, updates)

print("Mandal (2000), chapter 7: clustered iterations to 1e-4, counting the start")
line, levels = cd.Grid(x=np.linspace(-1, 1, 201)), np.linspace(-1, 1, 21)
waves = "0 + x + I(x**2) + sin(2*pi*x) + cos(2*pi*x)"
square = cd.Grid(x=levels, y=levels)
for name, model, space, method, printed in (
    ("trigonometric", waves, cd.Grid(x=np.linspace(0, 1, 101)), cd.Clustering(60, 5, 1.7), 71),
    ("quadratic", "poly(x, 2)", line, cd.Clustering(78, 5, 1.9), 65),
    ("cubic", "poly(x, 3)", line, cd.Clustering(61, 10, 0.05), 67),
    ("quartic", "poly(x, 4)", line, cd.Clustering(53, 5, 0.05), 92),
    ("two factors", "x*y + I(x**2) + I(y**2)", square, cd.Clustering(33, 10, 2.3), 21),
):
    design = cd.Problem(model, space).solve(method, tol=1e-4)
    show(name, printed, design.iterations - method.warm_up + 1)

print("Mandal, Torsney and Chowdhury (2017), example 2: the least covariances")
x = np.arange(2, 21) / 100
for pair, delta, printed in (((0, 2), 1.5, -38565.6), ((1, 2), 1.9, 6909.345)):
    problem = cd.Problem(np.c_[x, np.sqrt(x), x**2], criterion=cd.MinCovariance([pair]))
    rule = rules.standardised(rules.logistic(delta, on="F"))
    design = problem.solve(cd.Multiplicative(rule), tol=1e-9)
    show(f"parameters {pair}", printed, f"{design.conditions.covariances[0]:.7g}")
