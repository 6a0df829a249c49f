"""Dualization: from a supremum over a set to an infimum over multipliers."""
