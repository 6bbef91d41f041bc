"""The settings that could be run: finite tables and grids, and continuous regions."""
