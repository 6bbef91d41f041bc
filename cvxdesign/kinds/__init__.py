"""The kinds of problem. `problem.py` chooses one, and nothing else asks which it is."""
