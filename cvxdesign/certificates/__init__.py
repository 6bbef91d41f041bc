"""From a dual to a bound on efficiency. This is all that a sceptic must read.

No solver is imported here, and nothing that one says is trusted. A solver offers weights w and
positive semidefinite matrices N. A poor N weakens the bound, and cannot falsify it:

1. `dual.py`: every criterion is concave and homogeneous, so value(M) <= trace(N M) / polar(N).
   Each criterion computes its own polar, next to its value, in `criteria/`.
2. `bounds.py`: trace(N M(w)) is sum_i w_i trace(N A_i), which is linear in w. Its largest value
   over all feasible w bounds the value of every design.
3. `efficiency.py`: the design's own value is computed afresh, lowered by its rounding error, and
   divided by that bound.
"""
