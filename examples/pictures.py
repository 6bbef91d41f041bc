"""Draw the pictures of the manual: python examples/pictures.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import cvxdesign as cd

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")

figure, axes = pyplot.subplots(1, 3, figsize=(14, 4.1), layout="constrained")
emax = cd.Nonlinear("e0 + em * dose**h / (k**h + dose**h)", {"e0": 0, "em": 1, "k": 25, "h": 2})
cut = cd.Box(x=(-1, 1), y=(-1, 1), where="x + y <= 1")
for ax, problem in zip(
    axes,
    [
        cd.Problem(emax, cd.Box(dose=(0, 100))),
        cd.Problem("x*y + I(x**2) + I(y**2)", cut),
        cd.Problem("0 + (oil + wax + water)**3", cd.Mixture(oil=(0, 1), wax=(0, 1), water=(0, 1))),
    ],
):
    cd.plots.sensitivity(problem, problem.solve(), ax)
figure.savefig(folder / "sensitivity.png", dpi=90)

figure, axes = pyplot.subplots(1, 3, figsize=(14, 4.1), layout="constrained")
cubic = cd.Problem("x + I(x**2) + I(x**3)", cd.Grid(x=np.linspace(-1, 1, 41)))
methods = ["multiplicative", "clustering", "vertex", "atwood", "newton"]
cd.plots.convergence([cubic.solve(method, tol=1e-5) for method in methods], axes[0])
surface = cd.Problem("x*y + I(x**2) + I(y**2)", cd.Box(x=(-1, 1), y=(-1, 1)))
cd.plots.weights(surface.solve(), axes[1])
for_prediction = cd.Problem("x*y + I(x**2) + I(y**2)", cd.Box(x=(-1, 1), y=(-1, 1)), "I")
plans = {"D, 12 runs": surface.exact(12), "I, 12 runs": for_prediction.exact(12)}
cd.plots.fraction_of_design_space(surface, plans, axes[2])
figure.savefig(folder / "comparisons.png", dpi=90)
