"""Equal variances for two estimates: example 1 of Mandal (2000, chapter 8)."""

import numpy as np

import cvxdesign as cd

rows = [[1, -1, -1], [1, -1, 1], [1, 1, -1], [1, 2, 2]]
a, b = [1, 0, 1], [1, 0, -1]
both = np.column_stack([a, b])

for criterion in (cd.AOptimal(both), cd.DOptimal(both)):
    problem = cd.Problem(rows, criterion=criterion, constraints=[cd.EqualVariance(a, b)])
    print(problem.solve())
    print("By the thesis's method:", problem.solve("lagrangian").weights.round(5), end="\n\n")

print("The design that the thesis prints for the second criterion:")
print(problem.certify([0, 0.192822, 0.578465, 0.228713], tol=1e-4))
