"""A blend of three ingredients with a cost ceiling, made in two batches of six."""

import cvxdesign as cd

blends = cd.Mixture(oil=(0.1, 0.6), wax=(0.1, 0.5), water=(0.2, 0.7), where="3*oil + 5*wax <= 3")
problem = cd.Problem("0 + (oil + wax + water)**2", blends, "I")
print(problem.solve(), end="\n\n")

plan = problem.exact(12, blocks=[6, 6])
print(plan, end="\n\n")
print(problem.evaluate(plan))
