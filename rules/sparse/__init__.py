"""Affine functions as sparse arrays: reading them from CVXPY, and writing them back."""

from rules.sparse import runs  # noqa: F401  # it completes the reader
