"""Which doses, and how many patients at each, for a sigmoid Emax curve with an uncertain ED50?"""

import cvxdesign as cd

curve = "e0 + emax * dose**h / (ed50**h + dose**h)"
doses = cd.Box(dose=(0, 150))

guess = cd.Nonlinear(curve, {"e0": 0, "emax": 1, "ed50": 25, "h": 2})
local = cd.Problem(guess, doses).solve()
print(local, end="\n\n")

# The ED50 could be anywhere from 10 to 60, and tablets come in steps of 5 mg.
uncertain = cd.Nonlinear(curve, cd.Prior.uniform(7, e0=0, emax=1, ed50=(10, 60), h=2))
tablets = cd.Grid(dose=range(0, 151, 5))
bayesian = cd.Problem(uncertain, tablets)
print(f"Under the prior, the local design is {bayesian.evaluate(local).efficiency:.0%} efficient.")
print(cd.Problem(uncertain, tablets, cd.WorstCase("D")).solve(), end="\n\n")

plan = bayesian.exact(60)
print(f"60 patients, within {1 - plan.efficiency_bound:.1e} of the best possible:")
print(plan.table["dose"].value_counts().sort_index().to_string())
