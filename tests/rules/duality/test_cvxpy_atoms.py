"""Each atom, constraint and attribute of CVXPY's as a set: our dual against direct maximization."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from rules.base import adapter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

OLDEST = cp.__version__.startswith("1.7.")
A = np.array([[1.0, -2.0, 0.5], [0.3, 1.0, 2.0]])
P = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 3.0]])
W = np.array([0.5, 2.0, 1.0])


def sym(u):
    return (u + u.T) / 2 + np.eye(u.shape[0])


def reductions(*names, shape=(2, 3), options=({}, {"axis": 0}, {"axis": 1, "keepdims": True})):
    return [(n, shape, lambda f, u, o=o: reduce(f, u, o)) for n in names for o in options]


def reduce(f, u, options):
    """CVXPY 1.7 miscompiles `keepdims` in norms, so the reference does without it."""
    if OLDEST and np.min(options.get("axis", 0)) < 0:
        pytest.skip("CVXPY 1.7 cannot compile a negative axis")
    if isinstance(u, dsp.LocalVariable) or not isinstance(options.get("axis"), int):
        return f(u, **options)
    return cp.reshape(f(u, axis=options["axis"]), f(u, **options).shape, order="F")


def plain(shape, names, argument=lambda u: u):
    return [(name, shape, lambda f, u: f(argument(u))) for name in names.split()]


def calls(name, shape, *arguments):
    return [(name, shape, lambda f, u, a=a: f(u, *a)) for a in arguments]


DEEP = ({"axis": 1}, {"axis": -1, "keepdims": True}, {"axis": (0, 2)})

# The atom's name, the shape of u, and how the atom f is applied to it.
CASES = [
    *plain((2, 3), "abs entr exp huber inv_pos log log1p log_normcdf loggamma logistic pos sqrt"),
    *plain((2, 3), "square conj real transpose deep_flatten tv sigma_max normNuc"),
    *plain((2, 3), "neg", lambda u: u - 1.2),
    *plain(3, "xexp", cp.pos),
    *plain(3, "geo_mean harmonic_mean inv_prod norm2 tv diag diff vec_to_upper_tri"),
    *plain((3, 3), "trace upper_tri diag"),
    *plain((3, 3), "lambda_max lambda_min log_det tr_inv psd_wrap symmetric_wrap", sym),
    *plain((2, 2), "von_neumann_entr", lambda u: cp.symmetric_wrap(sym(u))),
    *plain((2, 2), "skew_symmetric_wrap", lambda u: u - u.T),
    *plain((2, 1, 3), "squeeze"),
    *reductions("sum", "max", "min", "norm1", "norm_inf", "log_sum_exp", "mean", "ptp", "pnorm"),
    *reductions("std", "var", "sum_squares"),
    *reductions("cumsum", "cummax", "diff", options=({"axis": 0}, {"axis": 1})),
    *reductions("norm1", "norm_inf", "pnorm", options=({"axis": -1}, {"axis": -2})),
    *reductions("sum", "max", "norm1", "norm_inf", "log_sum_exp", shape=(2, 3, 2), options=DEEP),
    *calls("power", (2, 3), [3], [1.5], [0.3], [-2], [4], [1], [2]),
    *calls("pnorm", 3, [1], [1.5], [3], ["inf"], [0.5], [-1]),
    *calls("norm", (2, 3), [1], [2], ["inf"], ["fro"], ["nuc"], [1, 1], [2, 0]),
    *calls("mixed_norm", (2, 3), [2, 1], [1, 2]),
    *calls("geo_mean", 3, [[1, 2, 3]], [[1, 0, 2]]),
    *calls("huber", 3, [0.4]),
    *calls("scalene", 3, [2, 3]),
    *calls("sum_largest", (2, 3), [2], [2.5]),
    *calls("sum_smallest", (2, 3), [2]),
    *calls("cvar", 5, [0.7]),
    *calls("dotsort", 4, [W]),
    *calls("quad_form", 3, [P], [-P]),
    *calls("quad_over_lin", 3, [2.0]),
    *calls("maximum", (2, 3), [1.1], [W, 0.9]),
    *calls("minimum", (2, 3), [W]),
    *calls("kl_div", 3, [W]),
    *calls("rel_entr", 3, [W], [2.0]),
    *calls("multiply", (2, 3), [A], [W]),
    *calls("matmul", (2, 3), [P], [W]),
    *calls("vdot", (2, 3), [A]),
    *calls("scalar_product", 3, [W]),
    *calls("outer", 2, [W]),
    *calls("kron", (2, 2), [A]),
    *calls("reshape", (2, 3), [(3, 2), "C"], [(3, 2), "F"]),
    *calls("vec", (2, 3), ["C"]),
    *calls("broadcast_to", 3, [(2, 3)]),
    *calls("promote", (), [(2, 3)]),
    *calls("permute_dims", (2, 3, 2), [(1, 2, 0)]),
    *calls("swapaxes", (2, 3, 2), [0, 1]),
    *calls("moveaxis", (2, 3, 2), [[0], [2]]),
    *calls("partial_trace", (4, 4), [(2, 2), 0]),
    *calls("partial_transpose", (4, 4), [(2, 2), 1]),
    ("lambda_sum_largest", (3, 3), lambda f, u: f(sym(u), 2)),
    ("lambda_sum_smallest", (3, 3), lambda f, u: f(sym(u), 2)),
    ("matrix_frac", (3, 3), lambda f, u: f(u[0], sym(u) + P)),
    ("quad_form", (3, 3), lambda f, u: f(W, sym(u))),
    ("quad_over_lin", 4, lambda f, u: f(u[:3], u[3])),
    ("rel_entr", 4, lambda f, u: f(u[:3], u[3])),
    ("kl_div", 4, lambda f, u: f(u[:2], u[2:])),
    ("maximum", 3, lambda f, u: f(cp.square(u), cp.exp(-u[0]))),
    ("pnorm", 3, lambda f, u: f(cp.exp(u), 2)),
    ("conv", 3, lambda f, u: f(W, u)),
    ("convolve", 3, lambda f, u: f(W[:2], u)),
    ("hstack", (2, 3), lambda f, u: f([u, 2 * u[:, :1]])),
    ("vstack", (2, 3), lambda f, u: f([u, u[0] - u[1]])),
    ("stack", (2, 3), lambda f, u: f([u[0], -u[1]], axis=1)),
    ("concatenate", (2, 3), lambda f, u: f([u, -u[:1]], axis=0)),
    ("bmat", (2, 2), lambda f, u: f([[u, A], [-u.T, A]])),
    ("einsum", (2, 3), lambda f, u: f("ij,jk->ki", u, P)),
    ("imag", 3, lambda f, u: u + f(u)),
    ("power", 3, lambda f, u: f(u, 1.7, approx=False)),
    ("pnorm", 3, lambda f, u: f(u, 1.7, approx=False)),
    ("geo_mean", 3, lambda f, u: f(u, [1, 2, 3], approx=False)),
]

REASONS = {
    "not DCP: log-log convex": "cumprod diff_pos eye_minus_inv gmatmul one_minus_pos "
    "pf_eigenvalue prod Prod resolvent",
    "not DCP: quasiconvex": "ceil condition_number dist_ratio floor gen_lambda_max length sign",
    "the class behind a function that has a case": "AddExpression GeoMean GeoMeanApprox MatrixFrac "
    "MulExpression Pnorm PnormApprox Power PowerApprox QuadForm Sum Trace",
    "a mere declaration on a complex matrix": "hermitian_wrap",
    "quantum_rel_entr of a partial trace, which both have cases": "quantum_cond_entr",
    "its case is among the constraints": "perspective quantum_rel_entr",
}


def box(u):
    return [u >= 0.2, u <= 2]


def directions(shape):
    return np.random.default_rng(1).uniform(0.5, 2, shape)


def check(shape, constraints_of, d, **attributes):
    """Both routes give one support value, and our worst case is in the set and attains it."""
    try:
        z = cp.Variable(shape, **attributes)
        direct = cp.Problem(cp.Maximize(cp.sum(cp.multiply(d, z))), constraints_of(z, cp.Variable))
        expected = direct.solve(solver=cp.CLARABEL)
    except (TypeError, ValueError, NotImplementedError, IndexError) as error:
        pytest.skip(f"CVXPY {cp.__version__} cannot maximize over this set: {error}")
    assert direct.status == cp.OPTIMAL
    x, u = cp.Variable(shape), dsp.LocalVariable(shape, **attributes)
    support = dsp.saddle_max(dsp.inner(x, u), constraints_of(u, dsp.LocalVariable))
    found = cp.Problem(cp.Minimize(support), [x == d]).solve(solver=cp.CLARABEL)
    assert found == approx(expected, rel=1e-5, abs=1e-5)
    worst = u.value.toarray() if hasattr(u.value, "toarray") else u.value
    assert np.sum(d * worst) == approx(expected, rel=1e-4, abs=1e-4)
    z = cp.Variable(shape, **attributes)
    near = [*constraints_of(z, cp.Variable), cp.abs(z - worst) <= 1e-4]
    assert cp.Problem(cp.Minimize(0), near).solve(solver=cp.CLARABEL) == 0


def test_every_atom_has_a_case_or_a_reason():
    exported = {n for n, item in vars(cp.atoms).items() if callable(item) and hasattr(cp, n)}
    excused = {name for names in REASONS.values() for name in names.split()}
    assert exported - excused - {name for name, _, _ in CASES} == set()


@pytest.mark.parametrize("name, shape, apply", CASES, ids=[case[0] for case in CASES])
def test_level_set_of_an_atom(name, shape, apply):
    """The set cuts a box at a point inside it, and the direction is a slope of the atom there."""
    if not hasattr(cp, name):
        pytest.skip(f"CVXPY {cp.__version__} has no {name}")
    rng, atom, z = np.random.default_rng(0), getattr(cp, name), cp.Variable(shape)
    z.value = centre = rng.uniform(0.7, 1.4, shape)
    try:
        sample = apply(atom, z)
        level, sign = np.reshape(sample.value, sample.shape), 1 if sample.is_convex() else -1
    except (TypeError, ValueError, NotImplementedError) as error:
        if not OLDEST and "axis parameter" not in str(error):
            raise
        pytest.skip(f"CVXPY {cp.__version__} lacks this variant: {error}")
    weights, d = directions(level.shape), np.zeros(z.shape)
    for entry in np.ndindex(z.shape):
        step = np.zeros(z.shape)
        step[entry] = 1e-4
        z.value = centre + step
        d[entry] = sign * np.sum(weights * (np.reshape(sample.value, level.shape) - level)) / 1e-4
    d += 0.1 * np.abs(d).max() * rng.normal(size=z.shape)

    def constraints(u, _):
        return [*box(u), apply(atom, u) <= level if sign > 0 else apply(atom, u) >= level]

    check(shape, constraints, d)


def perspective(u, variable):
    v, s = variable(2), variable(nonneg=True)
    return [cp.perspective(cp.sum_squares(v) + 1, s) <= 3, u[:2] == v, u[2] == s]


def operator_entropy(u, variable):
    X, Y, Z = (variable((2, 2), symmetric=True) for _ in range(3))
    bounds = [u == X, Y << P[:2, :2], cp.trace(Z) <= 1]
    cone = cp.OpRelEntrConeQuad(X, Y, Z, 2, 2)
    # CVXPY 1.9 finds no solver for this cone by itself, so the reference has it spelled out.
    return [*(adapter.quadrature(cone) if variable is cp.Variable else [cone]), *bounds]


def quantum_entropy(u, _):
    return [cp.quantum_rel_entr(cp.symmetric_wrap(sym(u)), cp.Constant(P[:2, :2]), (1, 1)) <= 2]


ALPHA = np.array([[0.2, 0.5], [0.3, 0.1], [0.5, 0.4]])
CONSTRAINTS = {
    "Inequality": [(3, lambda u, _: [A @ u <= 1, u[0] <= u[1:]])],
    "Equality": [(3, lambda u, _: [A @ u == np.array([-0.5, 3.3])])],
    "Zero": [(3, lambda u, _: [cp.Zero(u[0] - 2 * u[1])])],
    "NonNeg": [(3, lambda u, _: [cp.NonNeg(3 - cp.sum_squares(u))])],
    "NonPos": [(3, lambda u, _: [cp.NonPos(cp.sum(u) - 3)])],
    "SOC": [
        (3, lambda u, _: [cp.SOC(3 - u[0], u[1:])]),
        ((2, 3), lambda u, _: [cp.SOC(W + 0.5, u, axis=0)]),
        ((2, 3), lambda u, _: [cp.SOC(W[:2] + 0.5, u, axis=1)]),
        ((3, 3), lambda u, _: [cp.SOC(W + 0.5, u, axis=1)]),
    ],
    "ExpCone": [
        (3, lambda u, _: [cp.ExpCone(u[0], u[1], u[2])]),
        ((2, 3), lambda u, _: [cp.ExpCone(u, np.abs(A), 5 - u[::-1])]),
    ],
    "PowCone3D": [
        (3, lambda u, _: [cp.PowCone3D(2 - u[0], 3 - u[1], u[2], 0.3)]),
        ((3, 3), lambda u, _: [cp.PowCone3D(2 - u[0], 3 - u[1], u[2], W / 3)]),
        ((3, 2), lambda u, _: [cp.PowCone3D(2 - u, 3 - u[::-1], u, ALPHA)]),
    ],
    "PowCone3DApprox": [(3, lambda u, _: [cp.PowCone3DApprox(2 - u[0], 3 - u[1], u[2], 0.25)])],
    "PowConeND": [
        (4, lambda u, _: [cp.PowConeND(2 - u[:3], u[3], ALPHA[:, 0])]),
        ((4, 2), lambda u, _: [cp.PowConeND(2 - u[:3], u[3], ALPHA, axis=0)]),
        ((2, 4), lambda u, _: [cp.PowConeND(2 - u[:, :3], u[:, 3], ALPHA.T, axis=1)]),
    ],
    "PSD": [
        ((3, 3), lambda u, _: [u << P + 1]),
        ((1, 1), lambda u, _: [u << np.eye(1)]),
        ((2, 3, 3), lambda u, _: [cp.PSD(np.stack([P + 1, 2 * P]) - u)]),
    ],
    "RelEntrConeQuad": [(4, lambda u, _: [cp.RelEntrConeQuad(u[:2], W[:2], 1 - u[2:], 3, 3)])],
    "OpRelEntrConeQuad": [((2, 2), operator_entropy)],
    "perspective": [(3, perspective)],
    "quantum_rel_entr": [((2, 2), quantum_entropy)],
}


def test_every_constraint_class_has_a_case():
    classes = {
        n for n, c in vars(cp).items() if inspect.isclass(c) and issubclass(c, cp.Constraint)
    }
    assert classes - set(CONSTRAINTS) == {"Constraint", "Cone", "FiniteSet"}


@pytest.mark.parametrize(
    "name, number", [(name, k) for name, cases in CONSTRAINTS.items() for k in range(len(cases))]
)
def test_constraint_class(name, number):
    if not hasattr(cp, name) and not hasattr(cp.constraints, name):
        pytest.skip(f"CVXPY {cp.__version__} has no {name}")
    shape, constraints = CONSTRAINTS[name][number]
    check(shape, lambda u, variable: box(u) + constraints(u, variable), directions(shape))


def test_a_finite_set_is_refused_by_name():
    x, u = cp.Variable(), dsp.LocalVariable(name="shock")
    with pytest.raises(dsp.DSPError, match=r"(?s)^(?!.*Register a rule).*shock"):
        G = dsp.saddle_max(dsp.inner(x, u), [cp.FiniteSet(u, [1, 2])])
        cp.Problem(cp.Minimize(G), [x == 1]).solve()


ATTRIBUTES = [
    *({name: True} for name in ["nonneg", "nonpos", "pos", "neg", "symmetric", "diag"]),
    {"PSD": True},
    {"NSD": True},
    {"sparsity": ([0, 2, 1], [1, 0, 1])},
    {"bounds": [-0.5, 0.25]},
    {"bounds": [None, 0.25]},
    {"bounds": [-P, np.where(P > 1, np.inf, 0.1)]},
    {"sparsity": ([0, 2, 1], [1, 0, 1]), "nonneg": True},
    {"symmetric": True, "nonneg": True},
    {"bounds": [-1, 0.3], "nonneg": True},
]


def test_every_attribute_has_a_case_here_or_elsewhere():
    covered = {name for attributes in ATTRIBUTES for name in attributes}
    elsewhere = {"boolean", "integer", "complex", "imag", "hermitian"}
    assert set(cp.Variable().attributes) == covered | elsewhere


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("attributes", ATTRIBUTES, ids="-".join)
def test_attribute(attributes):
    d = np.random.default_rng(3).normal(size=(3, 3))
    check((3, 3), lambda u, _: [cp.norm(u - 0.1, "fro") <= 2], d, **attributes)
