"""What the two routes from a program to a solver have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rules.backend.form import Form
from rules.backend.scaling import Scaling
from rules.base import adapter
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints
from rules.sparse.symbols import Probe
from rules.sparse.writer import Writer

Prices = list[tuple[Affine, Floats]]


@dataclass
class Result:
    """A solver's answer in the model's terms. `solution` has its variables and its constraints."""

    solution: adapter.Solution
    prices: Prices | None  # functions, each with the derivative of the least value in its rows
    solver: str = ""
    residual: float = np.inf  # the largest of the check
    size: float = 0.0  # what the gap was judged against: the value, unless that cancels or vanishes
    # The value of the variable for all that the rules introduced, in a plain problem of a writer's.
    auxiliary: Callable[[Writer], Floats | None] = lambda writer: None

    @property
    def status(self) -> str:
        return self.solution.status

    @property
    def value(self) -> float:
        return self.solution.opt_val

    def sensitivity(self, probe: Probe) -> Floats | None:
        """The derivative of the least value in each entry of a probe; None without duals."""
        if self.prices is None:
            return None
        total = np.zeros(probe.size)
        for function, prices in self.prices:
            if probe.serial in function.symbols:
                part, entries = function.matrix([probe])
                total += np.bincount(
                    entries, part.numeric_weights() * prices[part.rows], probe.size
                )
        return total

    def add_duals(self, constraints: Sequence[cp.Constraint], probe: Probe) -> None:
        """Give constraints their duals from a probe on their rows."""
        duals, start = self.sensitivity(probe) if constraints else None, 0
        for constraint in constraints if duals is not None else ():
            end = start + constraint.expr.size
            own = np.reshape(duals[start:end], constraint.expr.shape, order="F")  # type: ignore[index]
            self.solution.dual_vars[constraint.id], start = own[()], end


class Route:
    """A program laid out for one solver.

    `outline` tells the solver's interface which cones there are. `steps` and `inverse` are CVXPY's
    own reductions and their way back, where it made the matrices.
    """

    solver: Any
    outline: Any
    steps: Sequence[Any] = ()
    inverse: Sequence[Any] = ()

    def __init__(self) -> None:
        self.scaling: Scaling | None = None  # the last one that served
        self._memory = adapter.Memory()
        self._pattern: tuple[Any, ...] = ()

    def form(self) -> Form:
        """The matrices at the current values of the Parameters."""
        raise NotImplementedError

    def recover(self, solution: adapter.Solution, x: Floats | None, z: Floats | None) -> Result:
        """The result in the model's terms. `solution` has the status, the value and statistics."""
        raise NotImplementedError

    def places(self) -> list[tuple[cp.Variable, Ints]]:
        """Variables, each with the column of each entry, or -1. Other columns are auxiliary."""
        raise NotImplementedError

    def memory(self, *pattern: Any) -> adapter.Memory:
        """A solver updates its old data in place, which is safe only while the pattern lasts."""
        pairs = zip(pattern, self._pattern, strict=False)
        if len(pattern) != len(self._pattern) or not all(np.array_equal(*pair) for pair in pairs):
            self._memory, self._pattern = adapter.Memory(), pattern
        return self._memory
