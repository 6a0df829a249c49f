"""Every name of CVXPY's that is not public. `tests/rules/base/test_adapter.py` pins each one."""

import contextlib
import importlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.quad_over_lin import quad_over_lin
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.solution import Solution
from cvxpy.utilities import scopes

from rules.base.errors import DSPError

__all__ = [
    "AddExpression",
    "AffAtom",
    "Atom",
    "DivExpression",
    "Elementwise",
    "Equality",
    "Inequality",
    "Leaf",
    "MulExpression",
    "NegExpression",
    "Pnorm",
    "Promote",
    "QuadForm",
    "Solution",
    "Sum",
    "SuppFuncAtom",
    "Wrap",
    "index",
    "quad_over_lin",
    "transpose",
]


def _first(*places: str) -> Any:
    """The first of some `module:name` that this version of CVXPY has."""
    for place in places:
        module, name = place.split(":")
        with contextlib.suppress(ImportError, AttributeError):
            return getattr(importlib.import_module(f"cvxpy.{module}"), name)
    raise ImportError(f"CVXPY {cp.__version__} has none of {places}")


Power: Any = _first("atoms.elementwise.power:Power", "atoms.elementwise.power:power")
Trace: Any = _first("atoms.affine.trace:Trace", "atoms.affine.trace:trace")

# Atoms that are linear in each of their two arguments.
Bilinear: Any = MulExpression | cp.kron | cp.conv | cp.convolve

# Atoms that only move entries about, or put zeros between them.
Selection: Any = (
    index
    | special_index
    | cp.reshape
    | transpose
    | Promote
    | broadcast_to
    | Hstack
    | Vstack
    | Concatenate
    | diag_vec
    | diag_mat
    | cp.upper_tri
)


def exponent(atom: Any) -> float | None:
    """The exponent that CVXPY uses for a power, or None when it is a Parameter."""
    used = atom.p_used if hasattr(atom, "p_used") else atom.p_rational
    return None if used is None else float(used)


class Portable:
    """On being unpickled, keeps CVXPY from giving out the ids that the pickle brought along."""

    def __getstate__(self) -> dict[str, Any]:
        return {**fresh_state(self), "_ids_used": lin_utils.ID_COUNTER.count}

    def __setstate__(self, state: dict[str, Any]) -> None:
        counter = lin_utils.ID_COUNTER
        counter.count = max(counter.count, state.pop("_ids_used"))
        vars(self).update(state)


class ForeignAtom(Portable, Atom):
    """An atom that CVXPY can build expressions from, but must never be asked to compile."""

    needs_rewriting = is_dsp_content = True

    def set_arguments(self, args: list[cp.Expression], shape: tuple[int, ...]) -> None:
        """Initialize without CVXPY's checks, which refuse an atom that has no arguments."""
        self.id, self.args, self._shape = lin_utils.get_id(), args, shape

    def current_value(self) -> Any:
        return super()._value_impl()

    def own_domain(self) -> list[cp.Constraint]:
        return []

    def _value_impl(self) -> Any:
        return self.current_value()

    def _domain(self) -> list[cp.Constraint]:
        return self.own_domain()

    def _grad(self, values: list[Any]) -> list[None]:
        return [None] * len(values)

    def graph_implementation(self, *args: Any, **options: Any) -> Any:
        raise DSPError(
            f"CVXPY was asked to compile `{self}` by itself, which happens inside atoms such as "
            "cp.perspective. Bound it by a new variable in a constraint, and use that variable."
        )


def own_domain(atom: Atom) -> list[cp.Constraint]:
    """The domain of an atom, without those of its arguments."""
    return atom._domain()


def canonicalize(expression: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An affine bound on a convex or concave expression, and the cones that make it tight."""
    return Dcp2Cone().canonicalize_tree(expression, False)


def support_at(atom: SuppFuncAtom, direction: cp.Expression) -> SuppFuncAtom:
    """The same support function at another argument. The atom's own `copy` fails."""
    return SuppFuncAtom(direction, atom._parent)


def forget_old_id(leaf: Leaf) -> None:
    """A deep copy has a new id but the canonical form of the old, on which CVXPY would crash."""
    state = vars(leaf)
    for name in [name for name in state if name.endswith("_canonical_form")]:
        if state[name][0].data != leaf.id:
            del state[name]


def quadrature(constraint: cp.Constraint) -> list[cp.Constraint]:
    """The second-order or PSD cones that a relative entropy quadrature stands for."""
    name = f"{type(constraint).__name__}_canon"
    method = _first(
        f"reductions.cone2cone.approx:{name}", f"reductions.cone2cone.approximations:{name}"
    )
    first, rest = method(constraint, constraint.args)
    return [first, *rest]


def jacobians(atom: Atom) -> list[Any]:
    """The transposed matrix of an affine atom, for each argument."""
    return atom._grad([np.zeros(arg.shape) for arg in atom.args])


def fresh_state(node: object) -> dict[str, Any]:
    """A node's attributes, without the answers that CVXPY has cached in it."""
    return {k: v for k, v in vars(node).items() if "__cache__" not in k and "_lazy_" not in k}


def stored_value(leaf: Leaf) -> Any:
    """A leaf's value, without the warning that reading a sparse one gives."""
    if leaf.sparse_idx is None:
        return leaf.value
    stored = leaf._value
    if stored is None:
        return None
    value = np.zeros(leaf.shape)
    value[leaf.sparse_idx] = stored.data if sp.issparse(stored) else stored
    return value


def free_entries(leaf: Leaf) -> Any:
    """The index of the entries that a `sparsity` attribute leaves free, or None."""
    return leaf.sparse_idx


def store(leaf: Leaf, value: Any) -> None:
    """Set a value without checking it against the leaf's attributes, as a solver's result is."""
    leaf.save_value(value)


def raw_value(leaf: Leaf) -> Any:
    """What `restore` takes to undo any later change of value."""
    return leaf._value


def restore(leaf: Leaf, value: Any) -> None:
    leaf._value = value


@contextlib.contextmanager
def without_accuracy_warning() -> Iterator[None]:
    """`warnings.catch_warnings` is not safe in threads, so other threads leave the warning on."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        yield


def set_result(
    problem: cp.Problem, solution: Solution, source: cp.Problem, rewriting_time: float
) -> None:
    """Make `problem` report `solution`, with the statistics of the solve of `source`."""
    problem._value, problem._status, problem._solution = source._value, solution.status, solution
    problem._solver_stats, problem._solve_time = source._solver_stats, source._solve_time
    problem._compilation_time = (source._compilation_time or 0.0) + rewriting_time


def _localize_dpp_scope() -> Any:
    """Before 1.8 the flag "Parameters count as affine" is global, and threads trip over it."""
    if hasattr(scopes, "_thread_local"):
        return scopes._thread_local
    local = threading.local()
    scopes.dpp_scope = lambda: _dpp_scope(True)
    scopes.dpp_scope_active = lambda: getattr(local, "dpp_scope_active", False)
    return local


_scope = _localize_dpp_scope()


@contextlib.contextmanager
def _dpp_scope(active: bool) -> Iterator[None]:
    before = getattr(_scope, "dpp_scope_active", False)
    _scope.dpp_scope_active = active
    try:
        yield
    finally:
        _scope.dpp_scope_active = before


def parameters_as_constants() -> contextlib.AbstractContextManager[None]:
    """Leave CVXPY's DPP analysis, in which a Parameter is not constant."""
    return _dpp_scope(False)
