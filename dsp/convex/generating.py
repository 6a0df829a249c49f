"""The solve of a problem whose vertices are generated."""

from dataclasses import replace
from time import monotonic
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.convex.compilation import Compiler
from rules.backend.request import Request
from rules.backend.residuals import TOLERANCE
from rules.backend.route import Result
from rules.backend.solving import Backend
from rules.base import adapter
from rules.base.errors import warn
from rules.base.trees import holds_dsp
from rules.numeric.generation import GAP, Generation


class Generating(adapter.SolvingChain):
    """The chain that `solve` gets. `first` has the matrices of the first round."""

    def __init__(self, compiler: Compiler, request: Request) -> None:
        self._compiler, self._request = compiler, replace(request, gap=GAP / 2)
        self._generation = Generation(compiler.program, self._solve)
        self.first = self._generation.backend().handoff(self._request)
        super().__init__(reductions=self.first.reductions)

    def solve_via_data(
        self, problem: cp.Problem, data: Any, warm_start: bool, verbose: bool, options: Any
    ) -> Result:
        """The solver is quiet, since its logs would bury the line of each round."""
        self._request = replace(self._request, options=options, warm_start=False, verbose=False)
        self._generation = Generation(
            self._compiler.program, self._solve, self._request.seconds, verbose
        )
        return self._generation.run()

    def _solve(self, backend: Backend) -> Result:
        return backend.solve(self._request.within(self._generation.deadline - monotonic()))

    def invert(self, solution: Result, inverse_data: Any) -> adapter.Solution:
        return solution.solution

    @property
    def is_cut_short(self) -> bool:
        return bool(self._generation.stop)

    def warn_of_bounds(self, problem: cp.Problem) -> None:
        """The last plan's true value is the other bound. Finding it takes time, if there is any."""
        reason = self._generation.stop
        sure = np.inf if isinstance(problem.objective, cp.Minimize) else -np.inf
        if "scenarios" in reason and monotonic() < self._generation.deadline:
            robust = [constraint for constraint in problem.constraints if holds_dsp(constraint)]
            if all(np.max(constraint.violation()) <= TOLERANCE for constraint in robust):
                sure = problem.objective.value
        none = -np.inf if isinstance(problem.objective, cp.Minimize) else np.inf
        lower, upper = sorted([problem.value if self._generation.is_bounded else none, sure])
        warn(
            f"The search for scenarios stopped because {reason}. The optimal value lies between "
            f"{lower:.7g} and {upper:.7g}. The variables have the last plan, which guards only "
            "against the scenarios found so far."
        )
