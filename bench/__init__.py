"""Compile-time benchmarks: `python -m bench --help`, and `pytest bench`.

This module imports nothing, because `bench.startup` times the first import of CVXPY.
"""
