"""From a table of factors to a split-plot run sheet: python split_plot.py [SIMULATIONS]

The oven and the humidity are slow to settle, so each setting of those serves four panels. A mixed
model from statsmodels, fitted to simulated responses, then has the standard errors of the report.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import cvxdesign as cd

factors = cd.read_table(Path(__file__).with_name("coating.csv")).set_index("name")
ranges = factors.dropna(subset="low")
space = cd.Box(
    **{name: (row.low, row.high) for name, row in ranges.iterrows()},
    **{name: text.split(", ") for name, text in factors["levels"].dropna().items()},
)
plots = cd.Stratum(factors.index[factors["hard"] == "yes"], groups=12, ratio=2.0)

problem = cd.Problem("gloss ~ oven*humidity + oven*speed + thickness + resin", space)
plan = problem.exact(48, strata=[plots], step=ranges["step"].to_dict())
report = problem.evaluate(plan)
problem.write_report(plan, "coating.html", title="Coating trial")
print(plan, report.degrees_of_freedom, report.term_power(effect=2.0).round(2), sep="\n\n")

# The truth has no effects at all: standard errors do not depend on them.
rng, table, fits = np.random.default_rng(0), plan.table, []
X = cd.Problem("oven*humidity + oven*speed + thickness + resin", table).regressors
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 300):
    shared = rng.normal(0, np.sqrt(plots.ratio), 12)[table["plot"] - 1]
    with warnings.catch_warnings(action="ignore"):  # an estimated variance may be at zero
        fits.append(sm.MixedLM(shared + rng.normal(size=48), X, groups=table["plot"]).fit())

errors = pd.DataFrame({"predicted": report.standard_errors})
errors["statsmodels"] = np.sqrt(np.mean([fit.bse_fe**2 for fit in fits], axis=0))
errors["spread of estimates"] = np.std([fit.fe_params for fit in fits], axis=0)
errors["if the plots were ignored"] = problem.evaluate(table).standard_errors * np.sqrt(
    1 + plots.ratio
)
print("", errors.to_string(float_format="{:.4g}".format), sep="\n")
# On the plots' 8 degrees of freedom, this is four times the simulation's own error.
assert np.allclose(errors["statsmodels"], errors["predicted"], rtol=1 / np.sqrt(len(fits)))
