"""When two optimal values count as the same."""

import math

RELATIVE_TOLERANCE = 1e-4
ABSOLUTE_TOLERANCE = 1e-6


def agree(value: float, reference: float) -> bool:
    """Two infinite values do not agree: a workload without an optimum times nothing useful."""
    return math.isfinite(value) and math.isclose(
        value, reference, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE
    )


def disagreement(value: float, reference: float) -> str:
    return f"optimal value {value:.7g}, but the hand-written side has {reference:.7g}"


def check_value(value: float, reference: float) -> None:
    if not agree(value, reference):
        raise AssertionError(disagreement(value, reference))
