"""Likelihoods on the simplex, each by the default method and by its conic program."""

import numpy as np

import cvxdesign as cd

# The vision grades of the two eyes of 3242 men (Plackett 1974).
vision = [[821, 112, 85, 35], [116, 494, 145, 27], [72, 151, 583, 87], [43, 34, 106, 331]]

rng = np.random.default_rng(0)
means = np.array([-2, 0, 3])
sample = rng.normal(rng.choice(means, 1000, p=[0.2, 0.5, 0.3]))
densities = np.exp(-((sample[:, None] - means) ** 2) / 2) / np.sqrt(2 * np.pi)

wins = [[0, 7, 9], [3, 0, 6], [1, 4, 0]]

for method in ("auto", "conic"):
    fit = cd.estimation.marginal_homogeneity(vision, method=method)
    print(f"{method}: statistic {fit.statistic:.4f}, p = {fit.p_value:.3f}")
    print("  proportions", cd.estimation.mixture_proportions(densities, method=method).x.round(4))
    print("  strengths  ", cd.estimation.bradley_terry(wins, method=method).x.round(4))
