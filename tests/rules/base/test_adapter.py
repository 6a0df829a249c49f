"""What the adapter, the constraint readers and the emitter take for granted about CVXPY."""

import copy
import inspect
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from cvxpy.utilities import scopes
from pytest import approx

import dsp
from dsp.convex import methods
from rules.base import adapter
from tests.dsp.models import V, norm_of, pinned

X, v = cp.Variable((3, 3)), cp.Variable(3)


@pytest.mark.parametrize(
    "name, node",
    [
        ("AddExpression", v + 1),
        ("AffAtom", cp.cumsum(v)),
        ("Atom", cp.exp(v)),
        ("DivExpression", v / 2),
        ("Equality", v == 0),
        ("Inequality", v >= 0),
        ("Leaf", cp.Parameter()),
        ("MulExpression", np.eye(3) @ v),
        ("NegExpression", -v),
        ("Pnorm", cp.norm2(v)),
        ("Power", cp.square(v)),
        ("Power", cp.sqrt(v)),
        ("QuadForm", cp.quad_form(v, np.eye(3))),
        ("Sum", cp.sum(v)),
        ("Trace", cp.trace(X)),
        ("Wrap", cp.psd_wrap(X)),
        ("quad_over_lin", cp.sum_squares(v)),
        *[("Selection", e) for e in (v[1:], v[[0, 2]], X.T, cp.diag(v), cp.diag(X))],
        *[("Selection", e) for e in (cp.hstack([v, v]), cp.vstack([v, v]), cp.vec(X, "F"))],
    ],
    ids=lambda item: item if isinstance(item, str) else type(item).__name__,
)
def test_class_of_a_node(name, node):
    assert isinstance(node, getattr(adapter, name))


def test_an_elementwise_product_is_a_kind_of_product():
    assert isinstance(cp.multiply(np.ones(3), v), adapter.MulExpression)


def test_a_constraint_is_its_left_side_minus_its_right():
    x = cp.Variable(value=5.0)
    assert [c.expr.value for c in (x <= 2, x >= 2, x == 2)] == [3, -3, 3]


def test_exponent():
    assert [adapter.exponent(cp.power(v, p)) for p in (2, 0.5, -1, 1, 0)] == [2, 0.5, -1, 1, 0]
    assert adapter.exponent(cp.power(v, cp.Parameter(value=2.0))) is None


def test_own_domain_leaves_out_the_arguments():
    atom = cp.log(cp.sqrt(v))
    assert (len(adapter.own_domain(atom)), len(atom.domain)) == (1, 2)


@pytest.mark.parametrize("atom, value", [(cp.sum_squares, 14), (cp.geo_mean, 6 ** (1 / 3))])
def test_canonicalize_gives_cones_even_for_a_quadratic(atom, value):
    x = cp.Variable(3)
    bound, cones = adapter.canonicalize(atom(x))
    assert bound.is_affine() and all(arg.is_affine() for c in cones for arg in c.args)
    sense = cp.Minimize if atom(x).is_convex() else cp.Maximize
    problem = cp.Problem(sense(cp.sum(bound)), [*cones, x == np.arange(1, 4)])
    assert problem.solve(solver=cp.CLARABEL) == approx(value, rel=1e-6)


def test_quadrature_stands_for_relative_entropy():
    x, y, z = cp.Variable(1), cp.Variable(1), cp.Variable(1)
    cones = adapter.quadrature(cp.RelEntrConeQuad(x, y, z, 3, 3))
    problem = cp.Problem(cp.Minimize(z), [*cones, x == 2, y == 1])
    assert problem.solve(solver=cp.CLARABEL) == approx(2 * np.log(2), abs=1e-5)


def test_jacobians_are_transposed_and_column_major():
    Z, A = cp.Variable((3, 2)), np.arange(12.0).reshape(4, 3)
    (jacobian,) = adapter.jacobians(cp.sum(Z, axis=0))
    assert jacobian.toarray() == approx(np.kron(np.eye(2), np.ones((3, 1))))
    assert adapter.jacobians(cp.hstack([A @ Z, A @ Z]))[1].shape == (8, 16)


def test_fresh_state_drops_every_cached_answer():
    atom = cp.exp(cp.Variable(2) + cp.Parameter(2))
    before = set(adapter.fresh_state(atom))
    for question in ("is_convex", "is_affine", "is_nonneg", "is_dpp", "variables", "parameters"):
        getattr(atom, question)()
    assert set(adapter.fresh_state(atom)) == before < set(vars(atom))


def test_store_skips_validation_and_restore_undoes_it():
    x = cp.Variable(2, nonneg=True, value=[1.0, 2.0])
    before = adapter.raw_value(x)
    adapter.store(x, V)
    assert x.value == approx(V)
    adapter.restore(x, before)
    assert x.value == approx([1, 2])


@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_a_sparse_leaf_is_stored_and_read_as_a_full_array():
    x = cp.Variable((2, 3), sparsity=([1, 0], [0, 2]))
    value = np.array([[0, 0, 5.0], [7, 0, 0]])
    assert adapter.stored_value(x) is None and adapter.free_entries(v) is None
    assert sorted(value[adapter.free_entries(x)]) == [5, 7]
    cp.Problem(cp.Minimize(cp.sum_squares(x - value))).solve(solver=cp.CLARABEL)
    assert adapter.stored_value(x) == approx(value, abs=1e-6)
    adapter.store(x, 2 * value)
    with warnings.catch_warnings(action="error"):
        assert adapter.stored_value(x) == approx(2 * value)


def test_ids_come_from_one_counter():
    assert cp.Variable().id + 1 == lin_utils.ID_COUNTER.count == cp.Parameter().id


def test_a_pickle_keeps_ids_and_a_deep_copy_keeps_leaves_apart():
    x = cp.Variable(value=1.0)
    assert pickle.loads(pickle.dumps(x)).id == x.id
    assert copy.deepcopy(x).id != x.id


def prices(constraint_of, size):
    """The dual arrays of a cone constraint on z - b, with the cost that they must add up to."""
    z, target = cp.Variable(size), np.random.default_rng(5).normal(size=size) - 1
    constraint = constraint_of(z)
    cp.Problem(cp.Minimize(cp.sum_squares(z - target) / 2), [constraint]).solve(solver=cp.CLARABEL)
    duals = [np.ravel(dual.value, order="F") for dual in constraint.dual_variables]
    assert np.abs(z.value - target).max() > 0.1
    return np.concatenate(duals), z.value - target


@pytest.mark.parametrize(
    "constraint_of, size, sign",
    [
        (cp.Zero, 3, -1),
        (cp.NonNeg, 3, 1),
        (lambda z: cp.SOC(z[:2], cp.reshape(z[2:], (3, 2), order="F"), axis=0), 8, 1),
        (lambda z: cp.SOC(z[:1], cp.reshape(z[1:], (3, 1), order="F"), axis=0), 4, 1),
        (lambda z: cp.SOC(z[:3], cp.reshape(z[3:], (1, 3), order="F"), axis=0), 6, 1),
        (lambda z: cp.ExpCone(z[:2], z[2:4], z[4:]), 6, 1),
        (lambda z: cp.PSD(cp.reshape(z, (3, 3), order="F")), 9, 1),
    ],
)
def test_sign_and_layout_of_duals(constraint_of, size, sign):
    """Stationarity: the gradient of the objective is the dual, argument by argument, unscaled."""
    duals, gradient = prices(constraint_of, size)
    assert sign * duals == approx(gradient, abs=1e-3)


def test_duals_of_a_maximization_are_those_of_the_negated_minimization():
    x = cp.Variable()
    for constraint in (cp.Zero(x - 1), cp.NonNeg(1 - x)):
        cp.Problem(cp.Maximize(3 * x), [constraint]).solve(solver=cp.CLARABEL)
        assert constraint.dual_value == approx(3, abs=1e-6)


def test_order_of_the_exponential_and_power_cones():
    t, two, three = cp.Variable(), cp.Constant(2.0), cp.Constant(3.0)
    for sense, cone, value in [
        (cp.Minimize, cp.ExpCone(two, three, t), 3 * np.exp(2 / 3)),
        (cp.Maximize, cp.PowCone3D(two, three, t, 0.25), 2**0.25 * 3**0.75),
    ]:
        assert cp.Problem(sense(t), [cone]).solve(solver=cp.CLARABEL) == approx(value, rel=1e-6)


def test_a_psd_constraint_binds_the_symmetric_part_only():
    Z = cp.Variable((2, 2))
    problem = cp.Problem(cp.Maximize(Z[0, 1]), [Z >> 0, cp.diag(Z) == 1, Z[1, 0] == -3])
    assert problem.solve(solver=cp.CLARABEL) == approx(5, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["solve", "_solve", "get_problem_data", "unpack_results", "unpack", "is_dpp"]
)
def test_hooked_methods_keep_their_signatures_and_help(name):
    method = getattr(cp.Problem, name)
    assert inspect.signature(method) == inspect.signature(inspect.unwrap(method))
    assert method.__doc__ == inspect.unwrap(method).__doc__


def test_order_of_positional_arguments():
    def names(method):
        return list(inspect.signature(method).parameters)[1:]

    assert tuple(names(cp.Problem._solve)[:10]) == methods._SOLVE_ARGUMENTS
    assert tuple(names(cp.Problem.get_problem_data)) == methods._DATA_ARGUMENTS


@pytest.mark.parametrize("name", [cp.CLARABEL, cp.SCS])
def test_the_packing_of_a_psd_cone_is_the_solvers(name):
    matrix, t = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]]), cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [matrix + t * np.eye(3) >> 0])
    data, chain, _ = problem.get_problem_data(name)
    i, j, weights = adapter.packing(chain.solver, 3)
    assert data["b"] == approx(matrix[i, j] * weights)


def test_cvxpys_steps_end_with_matrices_and_keep_bounds_as_rows():
    x, p = cp.Variable(2, bounds=[-1, 3]), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(p * cp.sum(x) + 1))
    steps, solver = adapter.reductions_for(problem, cp.SCIPY)
    program = adapter.formatted(adapter.reduce(problem, steps)[0], solver, [0, 1, 2])
    p.value = 5.0
    assert adapter.refresh(problem, steps) and not adapter.is_qp_solver(solver)
    P, c, d, A, b = adapter.matrices(program)
    assert P is None and [*c, d] == [5, 5, 1] and sorted(A @ np.zeros(2) + b) == [1, 1, 3, 3]


def test_whole_entries_are_in_column_major_order():
    boolean, integer = adapter.whole_entries(cp.Variable((2, 3), integer=([1, 0], [0, 2])))
    assert not len(boolean) and sorted(integer) == [1, 4]


@pytest.mark.parametrize("options", [{}, {"solver_path": [cp.SCS]}, {"method": "registered"}])
def test_every_way_to_solve_passes_through_the_hooks(options):
    x = cp.Variable(2)
    registered = {"registered": lambda problem: problem.solve(solver=cp.SCS)}
    with mock.patch.dict(cp.Problem.REGISTERED_SOLVE_METHODS, registered):
        assert pinned(norm_of(x), x, V).solve(**options) == approx(5, abs=1e-3)


def test_a_rewritten_solve_fills_in_all_that_a_plain_one_does():
    x = cp.Variable(2)
    ours, plain = pinned(norm_of(x), x, V), pinned(cp.norm2(x), x, V)
    assert ours.solve(solver=cp.CLARABEL) == approx(plain.solve(solver=cp.CLARABEL))
    filled = [{key for key, item in vars(p).items() if item is not None} for p in (plain, ours)]
    assert {key for key in filled[0] - filled[1] if "__cache__" not in key} <= {"solver_context"}
    assert ours.solver_stats.solver_name == cp.CLARABEL and ours.compilation_time > 0


def test_the_dpp_scope_can_be_left_and_belongs_to_one_thread():
    parameter = cp.Parameter()
    with scopes.dpp_scope(), ThreadPoolExecutor(1) as pool:
        assert not parameter.is_constant() and not (2 * parameter).is_constant()
        assert pool.submit(parameter.is_constant).result()
        with adapter.parameters_as_constants():
            assert parameter.is_constant()
        assert not parameter.is_constant()
    assert parameter.is_constant()


def test_cvxpy_is_never_left_to_compile_a_foreign_atom():
    atom = dsp.inner(cp.Variable(2), V)
    with pytest.raises(dsp.DSPError, match="inner"):
        atom.graph_implementation([], ())


def test_an_outline_with_bounds_gives_them_to_a_solver_that_takes_them():
    x = cp.Variable(2, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(x) >= 1])
    steps, solver = adapter.reductions_for(problem, cp.SCIPY)
    program, _ = adapter.reduce(problem, steps)
    assert [(v.size, start) for v, start in adapter.first_columns(program)] == [(2, 0)]
    assert adapter.boolean_columns(program).tolist() == [0, 1]
    outline = adapter.with_bounds(program, program.constraints, np.zeros(2), np.array([1.0, 2]))
    data, _ = adapter.solver_data(solver, outline, adapter.matrices(program), {})
    assert not adapter.takes_bounds(solver) or data["upper_bounds"].tolist() == [1, 2]
    assert adapter.takes_bounds(solver) == (cp.__version__ >= "1.8")


def test_gurobis_interface_reads_a_start_from_its_data():
    source = inspect.getsource(inspect.getmodule(SOLVER_MAP_CONIC[cp.GUROBI]))
    data = {"init_value": None}
    adapter.give_start(data, lambda: np.array([2, np.nan]))
    assert "data['init_value']" in source and data["init_value"].tolist() == [2, 1e101]
