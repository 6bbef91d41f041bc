"""Place 12 sensors to measure five heat sources, within a budget and a quota for the far side."""

import numpy as np

import cvxdesign as cd

sites = cd.Grid(east=np.linspace(0, 10, 11), north=np.linspace(0, 10, 11)).to_frame()
sources = np.array([[2, 2], [8, 3], [5, 5], [3, 8], [9, 9]])
distances = np.linalg.norm(sites.to_numpy()[:, None] - sources, axis=2)
readings = np.exp(-(distances**2) / 8)

sensors = 12
cost = 100 + 40 * np.hypot(sites["east"], sites["north"])  # cable back to the corner
constraints = [
    cd.Bounds(upper=1 / sensors),
    cd.Linear(sensors * cost, upper=4300),
    cd.Linear(sensors * (sites["north"] >= 7), lower=4),
]
problem = cd.Problem(readings, sites, "A", constraints=constraints)

design = problem.solve()
print(f"100 more in the budget would gain about {100 * design.shadow_prices[1][0]:.1%}.\n")

plan = problem.exact(sensors)
print(plan)
print(f"Cost: {cost @ plan.counts:.0f}")
