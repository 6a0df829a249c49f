"""Samples on which each built-in rule fires."""

import cvxpy as cp
import numpy as np

import dsp
import rules
from dsp import sets
from rules.language.divergence import DivergenceBound

SHORTCUTS = [rule.name for rule in rules.builtin() if rule.shortcut]

A = np.array([[1.0, -2.0, 0.5], [0.3, 1.0, 2.0], [-1.0, 0.2, 1.0]])
WIDE = np.random.default_rng(0).normal(size=(14, 3))
C = np.array([0.3, -0.2, 0.1])


def pair(n=3, **attributes):
    return cp.Variable(n, name="x"), cp.Variable(n, name="y", **attributes)


def atom(kind, *more):
    return kind(*pair(), *more)


def matrix_atom(kind):
    return kind(cp.Variable(2, name="x"), cp.Variable((2, 2), name="Y", symmetric=True))


def support(make_set, x=None, shape=3, **attributes):
    x = cp.Variable(shape, name="x") if x is None else x
    u = dsp.LocalVariable(x.shape, name="u", **attributes)
    return dsp.saddle_max(dsp.inner(x, u), make_set(u))


def ball(u):
    return [cp.norm2(u - C) <= 2]


def box(u):
    return [u >= C - 1, u <= 2]


def budget(u):
    return [cp.norm_inf(u - C) <= 1, cp.norm1(cp.multiply([1, 2, 3], u - C)) <= 2.5]


def simplex(u):
    return [u >= 0, cp.sum(u) == 1]


def precomposed(convex, concave):
    x, y = pair()
    return dsp.weighted_log_sum_exp(convex(x), concave(y))


def combination():
    x, y = pair()
    parts = cp.hstack(
        [dsp.weighted_norm2(x, y), dsp.inner(x, A @ y), dsp.weighted_norm2(y + 9, x + 9)]
    )
    return np.array([2.0, 0.5, -0.1]) @ parts / 3 + cp.sum_squares(x) + cp.sum(cp.log(y))


def shared_argument(count):
    x, y = pair(nonneg=True)
    return sum(dsp.saddle_inner(cp.exp(x), cp.multiply(np.abs(A[k % 3]), y)) for k in range(count))


def robust(entries, make_set=ball, **options):
    x, u = cp.Variable(3, name="x"), dsp.LocalVariable(3, name="u")
    return dsp.for_all(entries(x, u) <= 1, make_set(u), **options)


def within_cone(constraint):
    x, u = cp.Variable(3, name="x"), dsp.LocalVariable(3, name="u")
    return dsp.for_all(constraint(x, u), box(u))


def one_block():
    P, D = cp.Variable((3, 3), symmetric=True, name="P"), dsp.LocalVariable((2, 2), name="D")
    M = P @ (A + A[:, :2] @ D @ A[1:])
    return dsp.for_all(M + M.T << 0, [cp.sigma_max(D) <= 0.5])


def several(*sets):
    x = cp.Variable(3, name="x")
    return sum((k + 1) * support(make_set, A @ x + k) for k, make_set in enumerate(sets))


def sharing_a_variable():
    x, u = cp.Variable(3, name="x"), dsp.LocalVariable(3, name="u")
    return sum(dsp.for_all(u @ x <= 0, make_set(u)).expr for make_set in (ball, box))


def worst_covariance():
    x, Y = cp.Variable(2, name="x"), dsp.LocalVariable((2, 2), PSD=True, name="Y")
    return dsp.saddle_max(
        dsp.saddle_quad_form(x, Y), [cp.abs(Y - np.diag([1, 0.1])) <= 0.7, Y[0, 1] <= 0.6]
    )


def covariance(function, make_set):
    x, Y = cp.Variable(2, name="x"), dsp.LocalVariable((2, 2), symmetric=True, name="Y")
    return dsp.saddle_max(function(x, Y), make_set(Y - np.array([[1, 0.3], [0.3, 2]])))


def running(terms):
    x, u = cp.Variable(18, name="x"), dsp.LocalVariable(18, name="u")
    return dsp.for_all(cp.cumsum(terms(x, u)) <= x, [*box(u[:3]), cp.abs(u[3:]) <= 1])


def moved_samples(loss, **order):
    x, z = cp.Variable(3, name="x"), dsp.LocalVariable(3, name="z")
    return dsp.saddle_max(dsp.expectation(loss(z @ x - 1)), sets.wasserstein(z, A, 0.3, **order))


def nested_set(u):
    v = dsp.LocalVariable(3)
    return [dsp.saddle_max(dsp.inner(u, v), box(v)) <= 1]


def with_own_domain(x, u):
    return cp.hstack([dsp.weighted_norm2(x, u), -u[0] + x[0], cp.log(u[1]) + x[2]])


def bounded(u, *constraints):
    return [*constraints, cp.norm2(u) <= 3]


def power_cone(u):
    return bounded(u, cp.PowCone3D(u[0] + 1, u[1] + 1, u[2], 0.3))


def exponential_cone(u):
    return bounded(u, cp.ExpCone(u[0], u[1] + 1, u[2] + 2))


def semidefinite_cone(u):
    return bounded(u, cp.bmat([[u[0] + 1, u[1]], [u[1], u[2] + 2]]) >> 0)


def in_set(make_set, **attributes):
    return lambda: [support(make_set, **attributes)]


def within(*makers):
    return in_set(lambda u: bounded(u, *[make(u) for make in makers]))


def in_rows(entries, make_set=ball):
    return lambda: [robust(entries, make_set)]


def curved_over(make_set):
    return in_rows(lambda x, u: cp.log_sum_exp(A @ (x + u)), make_set)


def two_parts(**attributes):
    x, u, v = cp.Variable(3, name="x"), dsp.LocalVariable(**attributes), dsp.LocalVariable(3)
    return dsp.saddle_max(cp.exp(x[0] + u) + cp.sum(v) * u + v @ x, [cp.abs(u) <= 1, *ball(v)])


# The first only asks for the values of Parameters, and the second changes no function.
# reformulation/test_rows.py and duality/test_large_models.py have their tests.
NO_RESULT = {"build_in_values", "row_for_each_piece"}
# These have a value only after several rounds, and property/test_two_stages.py checks that.
NO_RESULT |= {"generate_vertices", "known_vertices"}
# No other rule gives their values, so distributions/test_ambiguity.py holds them against grids.
ON_GRIDS = {
    "chance_excess",
    "inner_means",
    "chance_by_cone",
    "chance_by_cvar",
    "on_the_support",
    "each_mean_apart",
    "means_together",
    "mean_of_quadratics",
    "boolean_entries",
    "variance_about_a_decision",
    "expectation_to_rows",
    "mean_square",
}


def sparse_weights(make_set):
    x, Z = cp.Variable(20, name="x"), dsp.LocalVariable((15, 20), name="Z")
    D = np.zeros(Z.shape)
    D[:3, :3], D[4, 7], D[5, 7:9] = A, 2, -1
    return dsp.for_all(cp.multiply(D, Z) @ x <= 1, make_set(Z))


def second_stage(x, u):
    y = cp.Variable(3, name="y")
    return dsp.recourse(cp.Minimize(cp.sum(y)), [y >= A @ u - x, y >= x - u], [y])


def signed(function, make_set):
    k, u = cp.Variable(3, nonneg=True, name="k"), dsp.LocalVariable(3, name="u")
    return dsp.for_all(function(k, u) <= 1, make_set(u))


def sphere(u):
    return [cp.norm2(u - C) == 2]


SAMPLES = {
    "s_lemma_for_quadratics": lambda: [
        robust(lambda x, u: x[0] * u[0] * u[1] - x[1] * cp.square(u[2]) + cp.square(u[0] - x[2])),
        robust(lambda x, u: x[0] * cp.square(u[0]) + x[1] * u[0], box),
    ],
    "fill_the_surface": in_rows(lambda x, u: cp.abs(u @ x), sphere),
    "s_lemma_on_the_surface": in_rows(lambda x, u: -cp.sum_squares(u) + x[0] * u[0] * u[1], sphere),
    "factor_of_one_sign": lambda: [
        signed(lambda k, u: C @ u - k @ cp.exp(u), ball),
        signed(lambda k, u: k @ cp.abs(A @ u) + k[0] * cp.max(u), ball),
    ],
    "join_stage": in_rows(second_stage, box),
    "affine_recourse": lambda: [robust(second_stage, exact=False)],
    "project_on_used_entries": lambda: [
        sparse_weights(lambda Z: [cp.abs(Z) <= 1, cp.sum(cp.abs(Z), axis=1) <= 1.5]),
        sparse_weights(lambda Z: [cp.norm(2 * Z - 1, 2, axis=0) <= 1, Z <= 0.8]),
        sparse_weights(lambda Z: [Z >= 0, cp.sum(Z) <= 2]),
    ],
    "whole_set": lambda: [sparse_weights(lambda Z: [Z >= 1, cp.norm1(Z) <= 302])],
    "radius_alone": in_rows(
        lambda x, u: cp.hstack([x[0] - 2 * u[2], x[:2] @ u[:2] / 99 - u[2]]),
        lambda u: [cp.norm1(u[:2] - C[:2]) <= 2 * u[2] + 1, u[:2] >= -1, u[:2] <= 1],
    ),
    "lipschitz_loss": lambda: [moved_samples(cp.abs), moved_samples(cp.pos, norm=1)],
    "read_payoff": lambda: [combination()],
    "lone_atom": lambda: [support(ball)],
    "merge_atoms": lambda: [shared_argument(4)],
    "lone_extremum": in_set(ball),
    "conic_combination": lambda: [combination()],
    "read_inequality": lambda: [support(box), support(lambda u: bounded(u, cp.NonNeg(u - C)))],
    "read_equality": in_set(simplex),
    "read_second_order": within(lambda u: cp.SOC(u[:2] + 2, cp.vstack([u, A @ u]), axis=1)),
    "read_exponential": in_set(exponential_cone),
    "read_power": in_set(power_cone),
    "read_power_of_many": within(
        lambda u: cp.PowConeND(u + 1, u[0] - u[2] + 0.5, np.array([0.2, 0.3, 0.5]))
    ),
    "read_semidefinite": in_set(semidefinite_cone),
    "read_quadrature": within(lambda u: cp.RelEntrConeQuad(u[:1] + 1, u[1:2] + 1, u[2:], 3, 3)),
    "bound_linear": in_set(nested_set),
    "bound_infimum": in_set(nested_set),
    "flatten_region": in_set(budget),
    "drop_infinite_bounds": within(lambda u: u <= np.array([np.inf, 0.1, 1])),
    "inequality_excess": in_rows(cp.multiply),
    "split_equality": lambda: [dsp.for_all(pair()[0] + dsp.LocalVariable(3, nonneg=True) == C)],
    "spell_out": lambda: [cp.abs(dsp.inner(pair()[0], C) - 1)],
    "find_rotated": lambda: [atom(dsp.weighted_norm2)],
    "rotated_dual": in_set(lambda u: [cp.sum_squares(u) <= 1 + u[0]]),
    "quad_form_sublevel": in_set(lambda u: [cp.quad_form(u - C, A @ A.T) <= 2]),
    "quad_form_superlevel": in_set(lambda u: [cp.quad_form(u, -A @ A.T) >= u[0] - 1]),
    "keep_squares": lambda: [
        f(A @ pair()[0] + 1)
        for f in (cp.sum_squares, lambda e: cp.quad_form(e, A @ A.T), lambda e: cp.pos(e[0]) ** 2)
    ],
    "cost_epigraph": lambda: [cp.norm2(pair()[0]) + support(box)],
    "expand_one_norms": lambda: [cp.norm1(A @ pair()[0])],
    "empty_infinite_rows": lambda: [
        cp.max(robust(lambda x, u: cp.multiply(x, u) - np.array([np.inf, 0, 0])).expr)
    ],
    "divergence_of_zero": in_set(
        lambda u: [DivergenceBound(cp.norm1(u - C), cp.Constant(0)).between(u, C)]
    ),
    "flat_exponential": within(lambda u: cp.sum(cp.rel_entr(u, np.array([1, 0, 2]))) <= 1),
    "flat_rotated": within(lambda u: cp.quad_over_lin(u[:2], u[2] + 1) <= 0),
    "read_supremum": in_set(ball),
    "already_dual": lambda: [running(lambda x, u: cp.multiply(x, u))],
    "running_worst_cases": lambda: [running(lambda x, u: cp.multiply(x, u) - u)],
    "find_running_sums": lambda: [running(lambda x, u: x * u[0] - u)],
    "read_running_terms": lambda: [running(lambda x, u: x * u[0] - u)],
    "accumulate": lambda: [
        running(lambda x, u: x * u[0] - u),
        running(lambda x, u: cp.square(x) + u[0]),
    ],
    "use_running_sums": lambda: [running(lambda x, u: x * u[0] - u)],
    "pnorm_sublevel": in_set(lambda u: [cp.pnorm(u - C, 3) <= 2]),
    "pnorm_dual": in_set(lambda u: [cp.pnorm(u - C, 1.5) <= 2]),
    "expand_pnorms": in_set(lambda u: [cp.pnorm(u - C, 3) <= 2]),
    "substitute_definitions": in_rows(cp.multiply, lambda u: sets.ellipsoid(u, factor=A, center=C)),
    "ball_of_numbers": lambda: [
        robust(lambda x, u: x + A @ u, lambda u, p=p: [cp.pnorm(2 * u - C, p) <= 2])
        for p in (1, 2, 3)
    ],
    "project_balls": lambda: [
        robust(lambda x, u: np.tri(3) @ cp.multiply(x, u), each) for each in (ball, budget)
    ],
    "rows_of_numbers": in_rows(lambda x, u: np.vstack([A, A.T, -A]) @ (x + u), simplex),
    "share_directions": lambda: [
        robust(lambda x, u: A @ x + np.array([1, 2, -3]) * (x @ u), each)
        for each in (ball, budget, simplex)
    ],
    "share_intervals": in_rows(lambda x, u: A @ cp.multiply(x, u), box),
    "known_worst_matrix": lambda: [
        covariance(kind, make_set)
        for kind in (dsp.saddle_quad_form, dsp.quad_norm)
        for make_set in (
            lambda D: [cp.norm(D, "fro") <= 0.5],
            lambda D: [cp.sigma_max(D) <= 0.5],
            lambda D: [cp.abs(D) <= np.outer([1, 0.5], [1, 0.5])],
            lambda D: [D << np.eye(2), cp.abs(D) <= 2],
        )
    ],
    "linear_at_fixed_vector": lambda: [
        covariance(
            lambda x, Y: dsp.saddle_quad_form(C[:2], Y) + x @ Y[0], lambda D: [cp.abs(D) <= 2]
        )
    ],
    "hoist_maximum": lambda: [cp.maximum(support(ball), 0.5 * support(box), 1)],
    "cone_excess": lambda: [within_cone(lambda x, u: cp.SOC(x[0] + 2, x + u))],
    "matrix_excess": lambda: [within_cone(lambda x, u: cp.diag(x + u + 1) >> A / 9)],
    "read_counterpart": in_rows(lambda x, u: cp.abs(x + u)),
    "weights_of_one_sign": in_rows(
        lambda x, u: cp.multiply(u, cp.square(x) - x) + 2 * cp.square(x), box
    ),
    "integral_polytope": lambda: [support(lambda u: [cp.sum(u) <= 2.5], boolean=True)],
    "unstructured_matrix": in_rows(lambda x, u: cp.norm2(x - u) + x[0]),
    "separate_terms": in_rows(lambda x, u: cp.norm1(cp.multiply(x, u) - 1) + u @ x, box),
    "separate_parts": in_rows(lambda x, u: cp.norm2(cp.multiply(x, u) - 1), box),
    "pieces": in_rows(lambda x, u: cp.abs(u @ x) + cp.max(A @ u + x) - cp.minimum(u[0], x[0])),
    "vertices": lambda: [
        robust(lambda x, u: cp.log_sum_exp(A @ (x + u)), budget),
        robust(lambda x, u: cp.power(x + u + 9, 3), box),
    ],
    "each_whole_point": lambda: [support(lambda u: [np.array([3, 4, 5]) @ u <= 8], boolean=True)],
    "vertices_of_a_part": lambda: [two_parts(), two_parts(integer=True)],
    "at_the_point": curved_over(lambda u: [u == C]),
    "s_lemma": in_rows(lambda x, u: cp.norm2(A @ cp.multiply(u, x) - 1)),
    "s_lemma_for_squares": in_rows(lambda x, u: cp.sum_squares(A @ u + x) + u @ x),
    "as_round_ball": lambda: [one_block()],
    "as_unsettled": in_rows(
        lambda x, u: cp.norm2(x + u), lambda u: [cp.abs(u) <= cp.Parameter(value=1.0)]
    ),
    "as_box": curved_over(box),
    "as_budget": curved_over(simplex),
    "as_norm_ball": in_rows(
        lambda x, u: cp.norm2(x + u), lambda u: [cp.sum_squares(A @ u) <= u[0]]
    ),
    "as_product": curved_over(lambda u: [cp.norm1(u[:2]) <= 1, cp.exp(u[2]) <= 2 + u[2]]),
    "as_interval": in_rows(
        lambda x, u: cp.log_sum_exp(x + C * u[0]), lambda u: [cp.exp(u) <= 2 + u]
    ),
    "as_polytope": curved_over(lambda u: [cp.abs(A @ u) <= 1]),
    "within_discipline": in_rows(
        lambda x, u: cp.multiply(u[:2], x[:2]) + cp.square(cp.hstack([x, u]))[:2]
    ),
    "drop_infinite_rows": lambda: [
        cp.max(robust(lambda x, u: cp.abs(x + u) - np.array([np.inf, 0, 0])).expr)
    ],
    "slice_atoms": in_rows(lambda x, u: cp.norm2(cp.vstack([x + u, A @ u]), axis=1)[1] + x[0]),
    "lone_function": in_rows(lambda x, u: 2 * cp.norm2(A @ u + x) + cp.exp(x[0])),
    "complex_to_real": in_rows(lambda x, u: cp.abs((x + u) @ np.array([1j, 2, 1 - 1j])), box),
    "drop_loose_bounds": in_set(lambda u: [*simplex(u), u <= 1e8]),
    "one_block": lambda: [one_block()],
    "rows_apart": in_rows(lambda x, u: cp.hstack([cp.norm2(A @ u + x), cp.abs(u @ x), u[0]])),
    "multiplier_for_each_ellipsoid": lambda: [
        robust(lambda x, u: cp.norm2(A @ u + x), lambda u: ball(u) + box(u), exact=False)
    ],
    "affine_epigraphs": lambda: [robust(lambda x, u: cp.norm1(WIDE @ (u + x)), exact=False)],
    "matrix_cube": lambda: [
        robust(lambda x, u: cp.lambda_max(cp.diag(x + u) + A + A.T), exact=False)
    ],
    "hoist_extrema": lambda: [cp.log_sum_exp(cp.hstack([support(ball), 0.5 * support(box)]))],
    "direct_epigraph": lambda: [precomposed(f, cp.sqrt) for f in (cp.square, cp.abs, cp.pos)],
    "monotone_precomposition": lambda: [precomposed(cp.logistic, cp.sqrt)],
    "attach_domain": lambda: [atom(dsp.weighted_norm2)],
    "elementwise_product": in_rows(lambda x, u: cp.multiply(A @ u + 1, x - C)),
    "matrix_product": in_rows(lambda x, u: cp.vstack([x, A @ x]) @ (u + C)),
    "scale_sum": lambda: [3 * atom(dsp.weighted_log_sum_exp)],
    "scale_linear": lambda: [-2 * atom(dsp.weighted_log_sum_exp)],
    "scale_pairing": in_rows(lambda x, u: A @ cp.multiply(u, x)),
    "scale_lifted": lambda: [-2 * atom(dsp.weighted_norm2), robust(with_own_domain)],
    "add_lifted": lambda: [combination()],
    "flatten_sum": lambda: [combination()],
    "merge_pairings": lambda: [shared_argument(3)],
    "join_lifts": lambda: [atom(dsp.weighted_norm2)],
    "lift_inner": lambda: [
        atom(dsp.inner),
        dsp.inner(*pair(nonneg=True)),
        dsp.saddle_inner(cp.square(pair()[0]) - 1, pair()[1]),
        dsp.saddle_inner(cp.square(pair()[0]), cp.sqrt(pair()[1])),
    ],
    "lift_quad_norm": lambda: [matrix_atom(dsp.quad_norm)],
    "lift_quasidef_quad_form": lambda: [atom(dsp.quasidef_quad_form, A @ A.T, -A.T @ A, A)],
    "lift_saddle_quad_form": lambda: [matrix_atom(dsp.saddle_quad_form)],
    "lift_sqrtm_quad_form": lambda: [matrix_atom(dsp.sqrtm_quad_form)],
    "lift_weighted_geo_mean": lambda: [atom(dsp.weighted_geo_mean)],
    "lift_weighted_log_sum_exp": lambda: [atom(dsp.weighted_log_sum_exp)],
    "lift_weighted_norm2": lambda: [
        atom(dsp.weighted_norm2),
        dsp.weighted_norm2(cp.square(pair()[0]), pair()[1]),
        dsp.weighted_norm2(-cp.abs(pair()[0]), pair()[1]),
    ],
    "lift_weighted_pnorm": lambda: [atom(dsp.weighted_pnorm, p) for p in (1, 1.5, 3)],
    "conic_region": in_set(box),
    "conic_inside": in_rows(with_own_domain),
    "conic_attributes": lambda: [
        support(ball, nonneg=True),
        support(ball, nonpos=True),
        support(lambda u: [], bounds=[-1, np.array([1, 2, 3])]),
        support(lambda u: [cp.trace(u) >= -1], shape=(2, 2), NSD=True),
    ],
    "direct_bound": within(
        lambda u: 2 * cp.exp(u) <= C + 3, lambda u: np.array([1, 2, 3]) @ cp.abs(u - C) <= 2
    ),
    "conic_member": within(
        lambda u: cp.norm1(u) + 2 * cp.sum_squares(u) <= 2,
        lambda u: u <= np.array([np.inf, 0.1, 1]),
    ),
    "sublevel_by_cvxpy": within(lambda u: cp.log_sum_exp(u) <= 1.5),
    "superlevel_by_cvxpy": within(lambda u: cp.sum(cp.log(u + 1)) >= -1),
    "abs_sublevel": in_set(lambda u: [cp.abs(A @ u - C) <= np.array([1, 2, 3])]),
    "norm_inf_sublevel": in_set(
        lambda u: [cp.norm_inf(cp.vstack([u, A @ u]), axis=1) <= np.array([1, 2])]
    ),
    "norm1_sublevel": in_set(
        lambda u: [cp.norm1(cp.vstack([u, A @ u]), axis=0) <= np.array([1, 2, 3])]
    ),
    "norm2_sublevel": in_set(ball),
    "sum_squares_sublevel": in_set(lambda u: [cp.quad_over_lin(A @ u - C, 2) <= 3]),
    "square_sublevel": lambda: [
        support(lambda u: [cp.square(u - C) <= 2]),
        support(lambda u: [cp.square(u) <= 1 + u[0]]),
    ],
    "maximum_sublevel": within(lambda u: cp.maximum(u, A @ u, 0) <= 0.5),
    "exp_sublevel": within(lambda u: cp.sum(cp.exp(A @ u)) <= 4),
    "rel_entr_sublevel": in_set(lambda u: [cp.sum(cp.rel_entr(u, C + 1)) <= 0.2]),
    "eliminate_slack": lambda: [support(simplex), support(ball)],
    "conic_dual": in_set(lambda u: [cp.norm2(A @ u) <= 1]),
    "find_box": lambda: [support(box), support(lambda u: [*ball(u), 2 * u[:2] <= 1, -3 * u <= 1])],
    "find_budget": in_set(budget),
    "separate_rows": lambda: [
        robust(cp.multiply, box),
        robust(cp.multiply),
        robust(with_own_domain),
    ],
    "stack_extrema": lambda: [several(ball, box, simplex)],
    "dualize_each": lambda: [sharing_a_variable()],
    "zero_dual": in_set(simplex),
    "nonnegative_dual": in_set(simplex),
    "second_order_dual": in_set(ball),
    "semidefinite_dual": in_set(semidefinite_cone),
    "exponential_dual": in_set(exponential_cone),
    "power_dual": in_set(power_cone),
    "one_norm_dual": in_set(lambda u: [cp.norm1(u - C) <= 2]),
    "budget_support": lambda: [support(budget), support(budget, cp.Variable(3, nonneg=True))],
    "box_support": lambda: [
        support(box),
        support(lambda u: [u >= -3, u <= 1]),
        support(box, cp.Variable(3, nonneg=True)),
        support(box, cp.Variable(3, nonpos=True)),
    ],
    "closed_form_support": in_set(lambda u: [cp.pnorm(u - C, 3) <= 2]),
    "exchange": lambda: [atom(dsp.weighted_norm2)],
    "hypograph": in_rows(lambda x, u: cp.multiply(x, u) - cp.square(u)),
    "absorb_domain": lambda: [worst_covariance()],
    "affine_precomposition": in_rows(lambda x, u: cp.multiply(A @ u + C, x + 1) + u),
    "vectorize_extrema": lambda: [several(*[ball] * 4, box), several(*[budget] * 4)],
    "read_extrema": lambda: [several(ball, box)],
}
