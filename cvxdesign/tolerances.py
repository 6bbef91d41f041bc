"""The tolerances that several modules share. One that a single module needs stands at its top."""

import numpy as np

# The gap between 1 and the next float.
EPS = float(np.finfo(float).eps)
# What a few dozen operations can leave in a number of size 1. Less than this is not a difference.
ROUNDING = 64 * EPS
# What a factorisation or a long sum can leave. Less than this is not a gain, a miss or a rank.
NOISE = 1e-13
# Stands in for zero as a divisor or under a logarithm. Its reciprocal is still finite.
TINY = 1e-300

# Our results meet their constraints to this much, as the manual promises.
FEASIBLE = 1e-8
# A total of weights counts as 1 within this, which allows for a million of them.
WHOLE_SUM = 1e-12
# This close to a bound, relative to its room, a weight is at it; to a whole number, a count is it.
AT_BOUND = 1e-9


# A solver's weight below this stands for zero: it is one run in a thousand million.
DUST = 1e-9
# In a system made from computed gradients, a singular value below this share of the largest is 0.
DEPENDENT = 1e-10
# The tightest feasibility tolerance that HiGHS accepts.
LP_TOL = 1e-10
# In whitened rows, a singular value or eigenvalue below this share of the largest is rounding.
RANK = 1e-14
# A search for a plan adds this to M's diagonal, to pass through singular plans at a finite cost.
SEARCH_RIDGE = 1e-7
# The largest x whose exp(x) is safely finite.
MAX_EXPONENT = 700
# With its least singular value above this share of the largest, a matrix needs no special care.
WELL_CONDITIONED = 1e-3
