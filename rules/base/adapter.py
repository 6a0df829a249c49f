"""Every name of CVXPY's that is not public. `tests/rules/base/test_adapter.py` pins each one."""

import contextlib
import importlib
import threading
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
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
from cvxpy.atoms.affine.wraps import Wrap, nonneg_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.quad_over_lin import quad_over_lin
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops import lin_utils
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.chain import Chain
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ParamConeProg
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.eval_params import EvalParams
from cvxpy.reductions.matrix_stuffing import MatrixStuffing, extract_mip_idx
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities import power_tools, scopes

from rules.base.errors import DSPError

__all__ = [
    "AddExpression",
    "AffAtom",
    "Atom",
    "DivExpression",
    "Elementwise",
    "Equality",
    "Hstack",
    "Inequality",
    "Leaf",
    "MulExpression",
    "NegExpression",
    "PartialProblem",
    "Pnorm",
    "Promote",
    "QuadForm",
    "Solution",
    "SolvingChain",
    "Sum",
    "SuppFuncAtom",
    "Vstack",
    "Wrap",
    "index",
    "nonneg_wrap",
    "quad_over_lin",
    "special_index",
    "transpose",
]


def _first(*places: str, optional: bool = False) -> Any:
    """The first of some `module:name` that this version of CVXPY has."""
    for place in places:
        module, name = place.split(":")
        with contextlib.suppress(ImportError, AttributeError):
            return getattr(importlib.import_module(f"cvxpy.{module}"), name)
    if optional:
        return None
    raise ImportError(f"CVXPY {cp.__version__} has none of {places}")


Power: Any = _first("atoms.elementwise.power:Power", "atoms.elementwise.power:power")
Trace: Any = _first("atoms.affine.trace:Trace", "atoms.affine.trace:trace")

# The method of a node that has no variables but those of its arguments.
VARIABLES_OF_ARGUMENTS: Any = Atom.variables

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
        self._label = getattr(self, "_label", None)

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


def new_id() -> int:
    return lin_utils.get_id()


def own_domain(atom: Atom) -> list[cp.Constraint]:
    """The domain of an atom, without those of its arguments."""
    return [] if is_even_power(atom) else atom._domain()


def is_even_power(atom: object) -> bool:
    """Whether CVXPY solves a power on the whole line.

    For an exponent such as 2.0 it still reports a domain, and may call the atom increasing.
    """
    p = exponent(atom) if isinstance(atom, Power) else None
    if p is None or p < 2 or p % 2:
        return False
    is_exact = type(atom).__name__ == "Power"  # the other classes are approximated by cones
    return is_exact or int(p).bit_count() == 1


def slope(atom: Atom, place: int) -> int:
    """1 if an atom is known to rise with an argument, -1 if to fall, and otherwise 0."""
    if is_even_power(atom):
        return 1 if atom.args[0].is_nonneg() else -1 if atom.args[0].is_nonpos() else 0
    return 1 if atom.is_incr(place) else -1 if atom.is_decr(place) else 0


def canonicalize(expression: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An affine bound on a convex or concave expression, and the cones that make it tight."""
    return Dcp2Cone().canonicalize_tree(expression, False)


def support_at(atom: SuppFuncAtom, direction: cp.Expression) -> SuppFuncAtom:
    """A set's support function `atom`, at another direction. The atom's own `copy` fails."""
    return SuppFuncAtom(direction, atom._parent)


def set_of(atom: SuppFuncAtom) -> tuple[cp.Variable, list[cp.Constraint]]:
    return atom._parent.x, atom._parent.constraints


def tell_apart(atom: SuppFuncAtom) -> None:
    """CVXPY 1.9 takes support functions of different sets for one, unless the set is their data."""
    atom.get_data = partial(list, [atom._parent])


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


def quadratic(x: cp.Expression, matrix: Any) -> cp.Expression:
    """x'Px for a matrix that is known to be PSD, without CVXPY's own test of that."""
    return QuadForm(x, cp.psd_wrap((matrix + matrix.T) / 2))


def below_mean(t: cp.Expression, bases: list[Any], weights: tuple[Any, ...]) -> list[cp.Constraint]:
    """Second-order cones for t <= the weighted geometric mean of the bases, entry by entry."""
    return power_tools.gm_constrs(t, bases, weights)


def jacobians(atom: Atom) -> list[Any]:
    """The transposed matrix of an affine atom, for each argument."""
    return atom._grad([np.zeros(arg.shape) for arg in atom.args])


def fresh_state(node: object) -> dict[str, Any]:
    """A node's attributes, without the answers that CVXPY has cached in it."""
    return {k: v for k, v in vars(node).items() if "__cache__" not in k and "_lazy_" not in k}


def forget_verdicts(node: object) -> None:
    """Make CVXPY work out again what it has cached in a node, such as its curvature."""
    state = getattr(node, "__dict__", {})
    for name in [name for name in state if "__cache__" in name]:
        del state[name]


def stored_value(leaf: Leaf) -> Any:
    """A leaf's value, without the warning of a sparse one. Only that of a constant stays sparse."""
    if leaf.sparse_idx is None:
        value = leaf.value
        return value.toarray() if sp.issparse(value) and type(leaf) is not cp.Constant else value
    stored = leaf._value
    if stored is None:
        return None
    value = np.zeros(leaf.shape)
    value[leaf.sparse_idx] = stored.data if sp.issparse(stored) else stored
    return value


def project(variable: cp.Variable, value: Any) -> Any:
    """The nearest value that has the variable's attributes. One with a pattern must have it."""
    if variable.sparse_idx is None:
        return variable.project(value)
    lowest = 0 if variable.is_nonneg() else -np.inf
    return np.clip(value, lowest, 0 if variable.is_nonpos() else np.inf)


def held_state(node: cp.Expression) -> list[Any]:
    """All that a node holds but its arguments, its identity and its label."""
    return [
        v for k, v in vars(node).items() if k not in _BOOKKEEPING and not k.endswith("__cache__")
    ]


_BOOKKEEPING = {"id", "args", "_label", "_arg_groups", "get_data"}


def with_problem(node: PartialProblem, problem: cp.Problem, inside: list[Any]) -> PartialProblem:
    """A partial optimization like `node`, of another problem, over the variables `inside`."""
    outside = [v for v in problem.variables() if not any(v is own for own in inside)]
    return PartialProblem(problem, inside, outside, node.solver, **node._solve_kwargs)


def derivative_of(problem: cp.Problem) -> Any:
    """diffcp's raw result of the last solve."""
    return problem._solver_cache[cp.DIFFCP]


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


# The solver interface

SvecPSD: Any = _first("constraints.psd:SvecPSD", optional=True)
_SolverInverse: Any = _first(
    "reductions.solvers.solver_inverse_data:SolverInverseData", optional=True
)

# The releases on which CI runs the direct route to the solver.
IS_TESTED = ".".join(cp.__version__.split(".")[:2]) in ("1.7", "1.8", "1.9")


def reductions_for(problem: cp.Problem, solver: Any, **options: Any) -> tuple[list[Any], Any]:
    """CVXPY's steps from a problem to matrices, with bounds as rows, and the solver it chooses."""
    chain = problem._construct_chain(solver=solver, **options)
    last = next(k for k, step in enumerate(chain.reductions) if isinstance(step, MatrixStuffing))
    for step in chain.reductions:
        if hasattr(step, "reduce_bounds"):
            step.reduce_bounds = True
    return chain.reductions[: last + 1], chain.solver


def reduce(problem: cp.Problem, steps: list[Any]) -> tuple[Any, list[Any]]:
    """The matrices as functions of the Parameters, and the way back."""
    return Chain(reductions=steps).apply(problem)


def refresh(problem: cp.Problem, steps: list[Any]) -> bool:
    """Pass new values of Parameters on. False where the steps have built the old ones in."""
    if any(isinstance(step, EvalParams) for step in steps):
        return False
    for step in steps:
        if hasattr(step, "update_parameters"):
            step.update_parameters(problem)
    return True


def is_qp_solver(solver: Any) -> bool:
    return isinstance(solver, QpSolver)


def takes_squares(solver: Any) -> bool:
    return is_qp_solver(solver) or solver.supports_quad_obj()


def takes_as_they_are(solver: Any, kinds: set[type], integer: bool) -> bool:
    """Whether a solver takes these classes of constraint without a conversion of CVXPY's."""
    supported = set(solver.SUPPORTED_CONSTRAINTS)
    if integer:
        supported = set(getattr(solver, "MI_SUPPORTED_CONSTRAINTS", supported))
    if SvecPSD in supported:
        supported.add(cp.PSD)
    if getattr(solver, "SOC_DIM3_ONLY", False):
        supported.discard(cp.SOC)
    return kinds <= supported


def exponential_order(solver: Any) -> list[int]:
    """The row of a cone in which the solver wants x, y and z."""
    return getattr(solver, "EXP_CONE_ORDER", None) or [0, 1, 2]


def formatted(program: Any, solver: Any, order: list[int]) -> Any:
    """A program with each cone's rows together. For a conic solver, equalities change sign."""
    return program if is_qp_solver(solver) else solver.format_constraints(program, order)


def packing(solver: Any, order: int) -> tuple[Any, Any, Any]:
    """For each row of a PSD cone as a solver has it: the entry (i, j), and its weight."""
    if SvecPSD is None:
        matrix = sp.csr_array(solver.psd_format_mat(cp.PSD(cp.Variable((order, order)))))
        return *np.divmod(matrix.indices[matrix.indptr[:-1]], order), matrix.sum(axis=1)
    if SvecPSD not in solver.SUPPORTED_CONSTRAINTS:
        return *np.divmod(np.arange(order**2), order), np.ones(order**2)
    upper = solver.PSD_TRIANGLE_KIND.name == "UPPER"
    i, j = np.tril_indices(order) if upper else np.triu_indices(order)
    return i, j, np.where((i != j) & solver.PSD_SQRT2_SCALING, np.sqrt(2), 1.0)


def psd_outline(solver: Any, order: int) -> cp.Constraint:
    """A constraint of the class and the shape that the solver expects for one PSD cone."""
    if SvecPSD in solver.SUPPORTED_CONSTRAINTS:
        return SvecPSD(cp.Variable(order * (order + 1) // 2), n=order)
    return cp.PSD(cp.Variable((order, order)))


def psd_sizes(constraint: cp.Constraint) -> list[int]:
    """The order of each cone in a PSD constraint, packed or not."""
    if isinstance(constraint, cp.PSD):
        return [constraint.shape[-1]] * (constraint.expr.size // constraint.shape[-1] ** 2)
    return constraint.cone_sizes()


def whole_entries(variable: cp.Variable) -> tuple[Any, Any]:
    """The places of a variable's boolean entries and of its integer ones, in column-major order."""
    boolean, integer = extract_mip_idx([variable])
    return np.array(boolean, dtype=np.int64).ravel(), np.array(integer, dtype=np.int64).ravel()


def outline(constraints: list[cp.Constraint], size: int, boolean: Any, integer: Any) -> Any:
    """A program with no data. A solver reads only the classes and shapes of its constraints."""
    x = cp.Variable(size)
    for name, entries in (("boolean", boolean), ("integer", integer)):
        if len(entries):
            x.attributes[name] = [(k,) for k in entries.tolist()]
            setattr(x, f"{name}_idx", x.attributes[name])
    return ParamConeProg(None, x, None, [x], {x.id: 0}, constraints, [], {}, formatted=True)


def takes_bounds(solver: Any) -> bool:
    return bool(getattr(solver, "BOUNDED_VARIABLES", False))


def with_bounds(program: Any, constraints: list[cp.Constraint], lower: Any, upper: Any) -> Any:
    """The outline of a program with other constraints, and with bounds on its columns."""
    x, bounds = program.x, {"lower_bounds": lower, "upper_bounds": upper}
    return ParamConeProg(
        None, x, None, [x], {x.id: 0}, constraints, [], {}, formatted=True, **bounds
    )


def first_columns(program: Any) -> list[tuple[cp.Variable, int]]:
    return [(variable, program.var_id_to_col[variable.id]) for variable in program.variables]


def give_start(data: dict[str, Any], start: Callable[[], Any]) -> None:
    """Give a solver that takes one a starting point, which has NaN for unknown entries."""
    if "init_value" in data:
        point = start()
        data["init_value"] = np.where(np.isnan(point), _UNDEFINED, point)


_UNDEFINED = 1e101  # Gurobi's


def name_columns(data: dict[str, Any], names: list[str]) -> None:
    """Name the columns of the file that HiGHS writes for this data."""
    data[cp.settings.PARAM_PROB] = SimpleNamespace(variables=[cp.Variable(name=n) for n in names])


def boolean_columns(program: Any) -> Any:
    return np.array(program.x.boolean_idx if program.is_mixed_integer() else [], dtype=int).ravel()


def whole_columns(program: Any) -> Any:
    listed = [*program.x.boolean_idx, *program.x.integer_idx] if program.is_mixed_integer() else []
    return np.array(listed, dtype=np.int64).ravel()


def matrices(program: Any) -> tuple[Any, ...]:
    """P or None, c, d, A and b, at the current values of the Parameters."""
    if not isinstance(program, ParamConeProg):  # before 1.8, that of a QP solver
        return program.apply_parameters()
    if program.P is None:
        return None, *program.apply_parameters()
    return program.apply_parameters(quad_obj=True)


class _Finished(ParamConeProg):
    def __init__(self, like: Any, numbers: tuple[Any, ...]) -> None:
        self.__dict__.update(vars(like))
        self.P, self._numbers = numbers[0], numbers

    def apply_parameters(self, *args: Any, **options: Any) -> tuple[Any, ...]:
        return self._numbers[self.P is None :]


def solver_data(
    solver: Any, like: Any, numbers: tuple[Any, ...] | None, options: dict[str, Any]
) -> tuple[dict[str, Any], Any]:
    """What a solver takes for the program `like`, with other matrices, and the way back."""
    data, inverse = solver.apply(like if numbers is None else _Finished(like, numbers))
    return data, inverse if _SolverInverse is None else _SolverInverse(inverse, solver, options)


class Memory:
    """Stands for the problem in `solve_via_data`, where a solver keeps its warm start."""

    def __init__(self) -> None:
        self._solver_cache: dict[str, Any] = {}


def unpack(problem: cp.Problem, solution: Solution) -> None:
    """CVXPY's `unpack`, but for the value, which it would compute from the objective."""
    solved = solution.status in cp.settings.SOLUTION_PRESENT
    if not solved and solution.status not in cp.settings.INF_OR_UNB:
        raise ValueError(f"Cannot unpack invalid solution: {solution}")
    for variable in problem.variables():
        variable.save_value(solution.primal_vars[variable.id] if solved else None)
    for constraint in problem.constraints:
        save_dual(constraint, solution.dual_vars.get(constraint.id))
    problem._value, problem._status, problem._solution = solution.opt_val, solution.status, solution


def save_dual(constraint: cp.Constraint, value: Any) -> None:
    if value is not None:
        constraint.save_dual_value(value)
    for variable in constraint.dual_variables if value is None else ():
        variable.save_value(None)


def report(problem: cp.Problem, solution: Solution, statistics: Any) -> None:
    """Make `problem` report a status, a value and statistics. Its variables are left alone."""
    problem._value, problem._status = solution.opt_val, solution.status
    problem._solution, problem._solver_stats = solution, statistics


def report_as(problem: cp.Problem, solution: Solution, source: cp.Problem) -> None:
    """Make `problem` report `solution`, with the statistics of the solve of `source`."""
    problem._value, problem._status, problem._solution = source._value, solution.status, solution
    problem._solver_stats, problem._solve_time = source._solver_stats, source._solve_time
    problem._compilation_time = source._compilation_time


def record_solver(problem: cp.Problem, name: str) -> None:
    problem._solver_stats = SolverStats.from_dict(problem.solution.attr, name)


def record_compilation(problem: cp.Problem, seconds: float) -> None:
    problem._compilation_time = seconds


# The method that `solve` calls for each solver that it tries.
SOLVE_ONCE = "_solve"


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


def is_affine_in_parameters(expression: cp.Expression) -> bool:
    with _dpp_scope(True):
        return expression.is_affine()
