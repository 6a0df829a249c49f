"""Each atom and transform of CVXPY's in a function, and with complex data also in a set.

The answer is that of plain CVXPY, or the model is refused. `duality/test_cvxpy_atoms.py` has the
real sets, and sees to it that the list of atoms is complete.
"""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx

import dsp
from tests.rules.duality.test_cvxpy_atoms import CASES, CONSTRAINTS

pytestmark = pytest.mark.filterwarnings("ignore")

CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
# The atoms that must be taken with complex arguments, and not only be refused.
COMPLEX = {"abs", "norm1", "norm_inf", "norm2", "sigma_max", "normNuc", "conj", "real", "trace"}


def data(shape, is_complex):
    rng = np.random.default_rng(0)
    steps = rng.uniform(-0.3, 0.3, (2, *np.empty(shape).shape))
    steps = steps + 1j * rng.uniform(-0.3, 0.3, steps.shape) if is_complex else steps
    return rng.uniform(0.8, 1.3, shape), steps


def or_skip(reference):
    try:
        return reference()
    except Exception as error:
        pytest.skip(f"CVXPY {cp.__version__} does not take this: {type(error).__name__}")


def agrees(ours, right, may_refuse):
    try:
        assert ours() == approx(right, rel=2e-4, abs=2e-4)
    except dsp.DSPError as error:
        may_refuse |= "give each norm one axis" in str(error)  # only CVXPY 1.7 takes two
        assert may_refuse and type(error).__name__ != "StuckError", str(error)


def real_total(value):
    """A convex scalar that weighs every entry, and both parts of a complex one."""
    value = cp.real(value) + 2 * cp.imag(value) if value.is_complex() else value
    weights = np.random.default_rng(1).uniform(0.5, 2, value.shape)
    return cp.sum(cp.multiply(weights, value if value.is_convex() else -value))


def check_in_a_function(function, shape, is_complex, may_refuse):
    at, steps = data(shape, is_complex)
    x, u = cp.Variable(shape), dsp.LocalVariable(2)

    def moved(by):
        return real_total(function(x + by[0] * steps[0] + by[1] * steps[1]))

    def least(worst):
        problem = cp.Problem(cp.Minimize(worst), [x == at])
        problem.solve(solver=cp.CLARABEL)
        return problem.solution.opt_val  # CVXPY's own `value` of upper_tri has the wrong shape

    right = or_skip(lambda: max(least(moved(corner)) for corner in CORNERS))
    agrees(lambda: least(dsp.saddle_max(moved(u), [u >= 0, cp.sum(u) <= 1])), right, may_refuse)


@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
@pytest.mark.parametrize("name, shape, apply", CASES, ids=[case[0] for case in CASES])
def test_an_atom_in_a_function(name, shape, apply, is_complex):
    if name == "upper_tri" and is_complex:
        pytest.skip("plain CVXPY crashes the interpreter on the reference model")
    atom = or_skip(lambda: getattr(cp, name))
    check_in_a_function(
        lambda e: apply(atom, e), shape, is_complex, is_complex and name not in COMPLEX
    )


def check_in_a_complex_set(constraints, shape, may_refuse):
    at, steps = data(shape, True)

    def model(variable):
        z = variable(shape, complex=True)
        return cp.real(cp.sum(cp.multiply(steps[0], z))), [
            cp.abs(z - at) <= 0.5,
            *constraints(z, variable),
        ]

    def reference():
        gain, the_set = model(cp.Variable)
        problem = cp.Problem(cp.Maximize(gain), the_set)
        problem.solve(solver=cp.CLARABEL)
        return {cp.OPTIMAL: problem.value}[problem.status]

    right = or_skip(reference)
    agrees(lambda: dsp.saddle_max(*model(dsp.LocalVariable)).value, right, may_refuse)


@pytest.mark.parametrize("name, shape, apply", CASES, ids=[case[0] for case in CASES])
def test_an_atom_in_a_complex_set(name, shape, apply):
    def constraints(z, _):
        plain = cp.Variable(shape, complex=True, value=data(shape, True)[0] + 0j)
        level = np.real(real_total(apply(getattr(cp, name), plain)).value)
        return [real_total(apply(getattr(cp, name), z)) <= level]

    check_in_a_complex_set(constraints, shape, name not in COMPLEX)


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint_in_a_complex_set(name):
    for shape, constraints in CONSTRAINTS[name]:
        check_in_a_complex_set(constraints, shape, name not in ("Equality", "Zero"))


@pytest.mark.parametrize("name", [name for name in CONSTRAINTS if name != "perspective"])
@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
def test_a_constraint_for_all(name, is_complex):
    shape, constraints = CONSTRAINTS[name][0]
    (at, steps), x, u = data(shape, is_complex), cp.Variable(shape), dsp.LocalVariable(2)

    def rows(by):
        return constraints(x + 0.1 * (by[0] * steps[0] + by[1] * steps[1]), cp.Variable)

    def nearest(listed):
        return cp.Problem(cp.Minimize(cp.sum_squares(x - 3 * at)), listed).solve(solver=cp.CLARABEL)

    right = or_skip(lambda: nearest([c for corner in CORNERS for c in rows(corner)]))
    agrees(lambda: nearest(dsp.for_all(rows(u), [u >= 0, cp.sum(u) <= 1])), right, True)


def later(e):
    y = cp.Variable(e.shape)
    return partial_optimize(cp.Problem(cp.Minimize(cp.sum(y)), [y >= e, y >= 3 - 2 * e]), [y])


def support(e):
    y = cp.Variable(e.shape)
    return cp.suppfunc(y, [cp.norm2(y - 0.3) <= 1])(e)


def aims(e):
    return [cp.Minimize(cp.norm2(e)), cp.Minimize(cp.max(-e))]


TRANSFORMS = {
    "partial_optimize": later,
    "suppfunc": support,
    "indicator": lambda e: cp.transforms.indicator([e >= 0]) + cp.norm2(e),
    "linearize": lambda e: cp.transforms.linearize(2 * e),
    "weighted_sum": lambda e: cp.transforms.scalarize.weighted_sum(aims(e), [1, 2]).expr,
    "max": lambda e: cp.transforms.scalarize.max(aims(e), [1, 2]).expr,
    "log_sum_exp": lambda e: cp.transforms.scalarize.log_sum_exp(aims(e), [1, 2]).expr,
    "targets_and_priorities": lambda e: (
        cp.transforms.scalarize.targets_and_priorities(aims(e), [1, 2], [0, 0]).expr
    ),
}


def test_every_transform_has_a_case():
    found = {
        n
        for n, item in vars(cp.transforms).items()
        if callable(item) and not inspect.ismodule(item)
    }
    assert found - set(TRANSFORMS) <= {"SuppFunc"}


@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_in_a_function(name, is_complex):
    check_in_a_function(TRANSFORMS[name], 3, is_complex, is_complex or name != "partial_optimize")


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_in_a_set(name):
    def model(z):
        return np.array([1, 2, -1]) @ z, [cp.abs(z - 1) <= 2, real_total(TRANSFORMS[name](z)) <= 8]

    gain, the_set = model(cp.Variable(3))
    right = or_skip(lambda: cp.Problem(cp.Maximize(gain), the_set).solve(solver=cp.CLARABEL))
    agrees(lambda: dsp.saddle_max(*model(dsp.LocalVariable(3))).value, right, True)
    check_in_a_complex_set(lambda z, _: [real_total(TRANSFORMS[name](cp.real(z))) <= 8], 3, True)


class doubled_abs(cp.abs):
    def numeric(self, values):
        return 2 * np.abs(values[0])


class running_size(Elementwise):
    """It says that it acts on each entry, and does not."""

    numeric = staticmethod(lambda values: np.cumsum(np.abs(values[0])))
    sign_from_args = staticmethod(lambda: (True, False))
    is_atom_convex = staticmethod(lambda: True)
    is_atom_concave = staticmethod(lambda: False)
    is_incr = is_decr = staticmethod(lambda _: False)
    _grad = staticmethod(lambda _: [None])


@pytest.mark.parametrize("atom", [doubled_abs, running_size])
def test_an_unknown_atom_is_never_looked_into(atom):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    with pytest.raises(dsp.DSPError, match=atom.__name__):
        dsp.for_all(atom(x + u) <= 1, [cp.abs(u) <= 1])
    with pytest.raises(dsp.DSPError, match=atom.__name__):
        cp.Problem(cp.Minimize(dsp.saddle_max(x @ u, [atom(u) <= 1])), [x == 1]).solve()


class plus_one(AffAtom):
    def shape_from_args(self):
        return self.args[0].shape

    def numeric(self, values):
        return values[0] + 1

    def _grad(self, values):
        return [np.eye(self.size)]


def test_an_unknown_affine_atom_keeps_its_offset():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    worst = dsp.saddle_max(x @ plus_one(u), [cp.abs(u) <= 1])
    assert cp.Problem(cp.Minimize(worst), [x == 1]).solve() == approx(4)
