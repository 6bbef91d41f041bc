import gc
import os

os.environ["MPLBACKEND"] = "Agg"
# With cvxpy, sympy and pandas loaded, frequent collections take a noticeable part of the run.
gc.set_threshold(50_000)
