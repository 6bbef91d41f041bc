"""Constraints on the weights: as users state them, and as solvers see them."""
