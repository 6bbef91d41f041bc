"""Criteria. Each keeps its value, derivatives, cone form and bound together."""
