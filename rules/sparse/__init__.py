"""Affine functions as sparse arrays: reading them from CVXPY, and writing them back."""
