"""From a dual to a bound on efficiency. A sceptic starts here.

No solver is imported, and no solver's status or objective is used. A solver offers weights w and
positive semidefinite matrices N, and gets its bound from these functions. A poor N weakens the
bound, and cannot falsify it:

1. `dual.py`: every criterion is concave and homogeneous, so value(M) <= trace(N M) / polar(N).
2. `bounds.py`: trace(N M(w)) is sum_i w_i trace(N A_i), which is linear in w. Its largest value
   over all feasible w bounds the value of every design.
3. `efficiency.py`: the design's own value is computed afresh, lowered by its rounding error, and
   divided by that bound.

Two bounds need no scan: `moments.py` has one from a linear model's structure, and `whole_runs.py`
those that hold only for whole runs.

Three things are taken on trust from elsewhere: each criterion's value and polar (`criteria/`), the
whitening with its decision on rank (`information/basis.py`), and the cuts that stand for a user's
cvxpy constraints or criterion (`cone_cuts.py`). On a region, the largest score is bounded by
`enclosures/`, or else the certificate says that it is not proved.
"""
