"""The sections of examples/benchmark.py."""
