"""The production solvers: Newton steps or a conic program, on a working set of candidates."""
