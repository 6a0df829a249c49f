"""`check_rule` catches the mistakes that a rule author makes."""

import cvxpy as cp
import numpy as np
import pytest

import dsp
import rules
from rules import CheckError, Lift, Sublevel, Term, check_rule, rule


class weighted_squares(rules.SaddleAtom):
    def formula(self, x, y):
        return y @ x**2

    def restrictions(self, x, y):
        return [y >= 0]


def lift_with(factor):
    @rule
    def lift_squares(term: Lift, atom: weighted_squares) -> Term:
        f = cp.Variable(term.x.shape)
        return term.to(factor * dsp.inner(f, term.y), [cp.square(term.x) <= f])

    return lift_squares


def sample(kind=weighted_squares):
    return kind(cp.Variable(3, name="price"), cp.Variable(3, name="weight"))


def test_a_right_lift_passes():
    assert check_rule(lift_with(1), [sample(), -2 * sample()]) is None


@pytest.mark.parametrize("factor", [-1, 2, 1.01])
def test_a_wrong_sign_or_factor_is_shown_with_a_counterexample(factor):
    pattern = r"(?s)lift_squares.*price = \[.*weight = \[.*before: .*after: "
    with pytest.raises(CheckError, match=pattern):
        check_rule(lift_with(factor), [sample()])


def test_a_missing_domain_is_caught():
    class unrestricted(weighted_squares):
        def restrictions(self, x, y):
            return []

    with pytest.raises(CheckError, match="restriction is missing"):
        check_rule(lift_with(1), [sample(unrestricted)])


@pytest.mark.parametrize(
    "declaration, complaint",
    [
        ({"sign_from_args": lambda self: (False, True)}, "not nonpositive"),
        ({"monotonicity": lambda self: (rules.INCREASING, 0)}, "not increasing in x"),
        ({"monotonicity": lambda self: (0, rules.DECREASING)}, "not decreasing in y"),
    ],
)
def test_a_wrong_declaration_is_caught(declaration, complaint):
    with pytest.raises(CheckError, match=complaint):
        check_rule(lift_with(1), [sample(type("declared", (weighted_squares,), declaration))])


@pytest.mark.parametrize(
    "formula, complaint",
    [
        (lambda self, x, y: -(y @ x**2), "not convex in x"),
        (lambda self, x, y: y**2 @ x**2, "not concave in y"),
    ],
)
def test_wrong_curvature_is_caught(formula, complaint):
    with pytest.raises(CheckError, match=complaint):
        check_rule(lift_with(1), [sample(type("bent", (weighted_squares,), {"formula": formula}))])


def test_a_wrong_closed_form_is_caught():
    @rule
    def self_dual(term: Sublevel, atom: cp.norm1) -> Term | None:
        return term.with_support(lambda d: term.level * cp.norm1(d))

    u = dsp.LocalVariable(3)
    with pytest.raises(CheckError, match="self_dual"):
        check_rule(self_dual, [dsp.saddle_max(dsp.inner(cp.Variable(3), u), [cp.norm1(u) <= 2])])


def test_a_check_that_checks_nothing_fails():
    with pytest.raises(CheckError, match="no samples"):
        check_rule(lift_with(1), [])
    with pytest.raises(CheckError, match="never fired"):
        check_rule(lift_with(1), [sample(dsp.inner)])


def test_a_check_leaves_the_samples_and_the_rules_alone():
    f = sample()
    f.args[0].value = np.ones(3)
    check_rule(lift_with(1), [f])
    assert f.args[0].value.tolist() == [1, 1, 1] and f.args[1].value is None
    assert "lift_squares" not in rules.current()


def test_a_restriction_that_is_missing_only_near_zero_is_caught():
    class tail_sum(rules.SaddleAtom):
        """The largest <x, q> over 0 <= q <= y with sum(q) = 0.3, which needs sum(y) >= 0.3."""

        def formula(self, x, y):
            order = np.argsort(-x)
            return x[order] @ np.diff(np.minimum(np.cumsum(y[order]), 0.3), prepend=0)

        def restrictions(self, x, y):
            return [y >= 0]

    @rule
    def lift_tail_sum(term: Lift, atom: tail_sum) -> Term:
        q = cp.Variable(3)
        return term.to(dsp.inner(term.x, q), maximizer=[q >= 0, q <= term.y, cp.sum(q) == 0.3])

    with pytest.raises(CheckError, match="restriction is missing"):
        check_rule(lift_tail_sum, [sample(tail_sum)])
