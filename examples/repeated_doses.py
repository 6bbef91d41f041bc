"""When to draw blood during a course of tablets: python repeated_doses.py [FOLDER]"""

import sys
from pathlib import Path

import cvxdesign as cd

model = cd.ODE(
    rates={"gut": "-ka*gut", "C": "ka*gut/V - Vmax*C/(Km + C)"},
    initial={"gut": 0, "C": 0},
    theta={"ka": 1.2, "V": 30, "Vmax": 1.5, "Km": 6},
    observe="C",
    doses=[(hour, "gut", 300) for hour in (0, 12, 24, 36)],
    variance="0.05**2 + (0.05*mean)**2",
)
problem = cd.Problem(model, cd.Box(t=(0.25, 72)))
plan = problem.exact(8, step=0.25)
print(plan, problem.evaluate(plan), sep="\n\n")

figure = cd.plots.curve(problem, plan)
figure.axes[0].set(xlabel="hours", ylabel="concentration, mg/L")
figure.savefig(Path(*sys.argv[1:2]) / "doses.png", dpi=110)
