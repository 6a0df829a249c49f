"""Worst cases and feasible points, at given values."""
