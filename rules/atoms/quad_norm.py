from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.atoms.saddle_quad_form import MatrixAtom, bordered
from rules.language.atom import flat
from rules.language.lift import Lift


class quad_norm(MatrixAtom):
    """sqrt(x'Yx), on PSD Y."""

    lift_implies_domain = True

    def formula(self, x: Any, Y: Any) -> float:
        return np.sqrt(max(flat(x) @ Y.reshape(x.size, x.size) @ flat(x), 0))


@rule
def lift_quad_norm(term: Lift, atom: quad_norm) -> Term:
    """quad_norm(x, Y)  ->  inf <X, Y> + t over [[X, x], [x', 4t]] PSD"""
    X, t = cp.Variable((term.x.size,) * 2, symmetric=True, name="X"), cp.Variable(name="t")
    return term.to(inner(X, term.y) + t, [bordered(X, term.x, 4 * t)])
