"""Atoms and extrema as CVXPY expressions, and the discipline that they must keep."""
