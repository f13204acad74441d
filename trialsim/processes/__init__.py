"""The built-in SimPy processes that a scenario can add."""
