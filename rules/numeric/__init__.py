"""Worst cases and feasible points, at given values."""

from rules.numeric import suprema  # noqa: F401  # it adds the method that a rule calls
