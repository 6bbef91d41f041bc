"""The one thing that methods see of a model: blocks of rows.

Rows have shape (T, k, r, m): T points of a prior, k candidates, r responses and m parameters.
Candidate i at prior point t carries the information matrix rows[t, i].T @ rows[t, i].
"""
