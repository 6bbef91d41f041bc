"""The kinds of problem. `statement.py` chooses one, and nothing else asks which it is."""
