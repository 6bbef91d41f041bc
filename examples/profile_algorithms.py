"""The documented algorithms over the catalogue: python examples/profile_algorithms.py [NAME ...]

It prints a summary and saves profile.png. Names choose some of the problems.
"""

import sys

from matplotlib import pyplot

import cvxdesign as cd

problems = cd.catalogue()
if unknown := [name for name in sys.argv[1:] if name not in problems]:
    sys.exit(f"The catalogue has no {unknown}. It has {list(problems)}.")
problems = {name: problems[name] for name in sys.argv[1:] or problems}
methods = ["multiplicative", "clustering", "vertex", "atwood", "newton", "conic"]
table = cd.crosscheck(problems, methods, time_limit=10)

solved = table[table["agrees"]].groupby("method")
summary = solved[["updates", "seconds"]].median().add_prefix("median ").reindex(methods)
summary.insert(0, f"solved of {len(problems)}", table["agrees"].groupby("method").sum())
print(summary.round(3).to_string(), end="\n\n")
for name, rows in table[~table["agrees"]].reset_index().groupby("problem", sort=False):
    print(f"{name} is not solved by {', '.join(rows['method'])}.\n  {rows['note'].iloc[0]}")

figure, axes = pyplot.subplots(1, 2, figsize=(11, 4.1), layout="constrained")
cd.plots.performance_profile(table, "seconds", axes[0])
# An update of newton or conic solves a whole subproblem, so their counts do not compare.
cd.plots.performance_profile(table.drop(["newton", "conic"], level="method"), "updates", axes[1])
figure.savefig("profile.png", dpi=90)
