"""When to draw blood, for a one-compartment model (Atkinson and others 1993)."""

import cvxdesign as cd

model = cd.Nonlinear("s * (exp(-e*t) - exp(-a*t))", {"a": 4.298, "e": 0.05884, "s": 21.8})
hours = cd.Box(t=(0, 48))
area, peak_time = cd.COptimal("s * (1/e - 1/a)"), cd.COptimal("log(a/e) / (a - e)")

for criterion in ("D", area, peak_time):
    print(cd.Problem(model, hours, criterion).solve(), end="\n\n")

# The last two designs have two times for three parameters, so neither can fit the curve.
usable = cd.Problem(model, hours, area, constraints=[cd.EfficiencyAtLeast("D", 0.8)])
print(usable.solve())
