"""T-optimality: designs that tell a model from a rival.

A design's value is T(w) = min over theta of sum_i w_i gap(x_i, theta)^2, where a gap is the model's
mean less the rival's, in standard deviations.

1. With the rival linearised at any fit, T is the information on the last of the regressors
   [rival's gradient, gap]. That is c-optimality, and for a linear rival it is the whole problem.
2. Any fits theta_j, with shares s_j, bound the optimum by the largest sum_j s_j gap(x, theta_j)^2.
3. A nonlinear rival is linearised again at the fits that the dual points to, until that bound
   meets the design's own value. The value then rests on a search for the best fit.
"""
