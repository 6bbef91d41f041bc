"""Exact plans: whole numbers of runs, by rounding, exchange, and branch and bound."""
