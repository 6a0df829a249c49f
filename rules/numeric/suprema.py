"""The values of a supremum that holds numbers alone."""

import cvxpy as cp
import numpy as np

from rewrite import Term
from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.numeric.evaluation import inverse_units
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.terms.forms import Coupling, suprema
from rules.terms.functions import Dual, Linear, Scale, Weights, add


class _Rows(Program):
    """The least weighted bound on the rows of a term."""

    def __init__(self, term: Term, size: int) -> None:
        self.bound, self.weights = cp.Variable(size), cp.Parameter(size, value=np.ones(size))
        self._term = term
        super().__init__(cp.Minimize(self.weights @ self.bound), [])

    def _rewrite(self) -> Term:
        self.rewritten, self.passed, size = [], [], self.bound.size
        rows = Linear(Affine.concat([read(self.objective.expr), -read(self.bound)]))
        return self.normalize(
            add([rows, Scale(Weights.placing(np.arange(size) + 1, size + 1), self._term)])
        )


@suprema.case
def _by_a_solve(coupling: Coupling) -> Floats | None:
    program = _Rows(Dual(coupling), coupling.size)
    backend = Backend(program)
    program.weights.value = inverse_units(backend)
    try:
        result = backend.solve_accurately(1e-8)
    except cp.SolverError:
        return None
    return result.solution.primal_vars[program.bound.id] if result.status == cp.OPTIMAL else None
