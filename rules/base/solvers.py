"""Running a solver on a rewritten problem."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from rules.base import adapter

SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

# With its default of 0.99, Clarabel stalls on about one in three problems with thousands of
# exponential cones, however they were dualized. Shorter steps cost a few iterations and cure it.
_SHORTER_STEPS = {"solver": cp.CLARABEL, "warm_start": False, "max_step_fraction": 0.85}


def solve_patiently(solve: Callable[..., Any], **options: Any) -> None:
    """Call `solve`, and once more with shorter steps if Clarabel fails with its default ones."""
    try:
        solve(**options)
    except cp.SolverError as error:
        if "'CLARABEL' failed" not in str(error) or "max_step_fraction" in options:
            raise
        solve(**options | _SHORTER_STEPS)
    except Exception as error:
        # CVXPY 1.7 updates Clarabel's data in place even when the pattern of zeros has changed.
        if "Data formatting error" not in str(error) or options.get("warm_start") is False:
            raise
        solve_patiently(solve, **options | {"warm_start": False})


def solve_quietly(problem: cp.Problem, **options: Any) -> None:
    """Solve for a caller that looks at the status itself."""
    with adapter.without_accuracy_warning():
        solve_patiently(problem.solve, **options)


def solve_accurately(problem: cp.Problem, **options: Any) -> None:
    """Solve a problem of our own making, for which the user has named no solver."""
    try:
        solve_quietly(problem, solver=cp.CLARABEL, **options)
    except cp.SolverError:
        solve_quietly(problem, solver=cp.SCS, eps=1e-8, **options)
