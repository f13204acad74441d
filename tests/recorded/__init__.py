"""Figures that were recorded from programs which cannot be run from here.

They guard against regressions. The validation pages cite none of them.
"""
