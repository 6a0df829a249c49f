"""`check_rule` catches the mistakes that a rule author makes."""

import cvxpy as cp
import numpy as np
import pytest

import dsp
import rules
from rewrite import RuleError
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


def worst_over(the_set):
    u = dsp.LocalVariable(3, name="u")
    return dsp.saddle_max(dsp.inner(cp.Variable(3), u), the_set(u))


def ball_rule(radius_of):
    @rule
    def ball(term: Sublevel, atom: cp.Pnorm) -> Term | None:
        return term.with_support(lambda d: radius_of(term) * cp.norm2(d))

    return ball


def test_a_closed_form_that_reads_a_parameter_is_caught():
    radius = cp.Parameter(nonneg=True, value=2.0, name="radius")
    worst = worst_over(lambda u: [cp.norm2(u) <= radius])
    with pytest.raises(CheckError, match=r"(?s)Parameter radius changed to 2\.74.*term\.number"):
        check_rule(ball_rule(lambda term: term.level.value), [worst])
    assert radius.value == 2


@pytest.mark.parametrize("radius_of", [lambda t: t.level, lambda t: t.number(t.level)])
def test_the_advised_closed_forms_follow_a_parameter(radius_of):
    radius, ball = cp.Parameter(nonneg=True, value=2.0), ball_rule(radius_of)
    worst = worst_over(lambda u: [cp.norm2(u) <= radius])
    check_rule(ball, [worst])
    problem = cp.Problem(cp.Minimize(worst), [worst.variables()[0] == np.array([2, 3, 6])])
    chosen = rules.current().extend(ball)
    for radius.value in (2, 5):
        assert problem.solve(rules=chosen) == pytest.approx(7 * radius.value, rel=1e-6)


def test_a_lift_that_reads_a_parameter_is_caught():
    class scaled(weighted_squares):
        def formula(self, x, y, factor):
            return factor * y @ x**2

    def lift_reading(factor_of):
        @rule
        def lift_scaled(term: Lift, atom: scaled) -> Term:
            return term.to(factor_of(term) * dsp.saddle_inner(cp.square(term.x), term.y))

        return lift_scaled

    f = scaled(cp.Variable(3), cp.Variable(3), cp.Parameter(nonneg=True, value=2.0))
    check_rule(lift_reading(lambda term: term.number(2)), [f])
    with pytest.raises(CheckError, match="It was right until the Parameter"):
        check_rule(lift_reading(lambda term: term.atom.args[2].value), [f])


def test_a_further_argument_of_a_level_set_is_a_number():
    @rule
    def squares(term: Sublevel, atom: cp.quad_over_lin) -> Term | None:
        radius = np.sqrt(term.number(1) * term.number(term.level))
        return term.with_support(lambda d: radius * cp.norm2(d))

    below = cp.Parameter(pos=True, value=2.0)
    worst = worst_over(lambda u: [cp.quad_over_lin(u, below) <= 2])
    problem = cp.Problem(cp.Minimize(worst), [worst.variables()[0] == np.array([2, 3, 6])])
    chosen = rules.current().extend(squares)
    for below.value, right in [(2, 14), (8, 28)]:
        assert problem.solve(rules=chosen) == pytest.approx(right, rel=1e-6)


@rule
def entropy(term: rules.Superlevel, atom: cp.entr) -> Term | None:
    """The largest <d, z> over sum(entr(z)) >= c is the least t (sum(exp(d / t - 1)) - c)."""

    def support(d):
        t, s = cp.Variable(nonneg=True), cp.Variable(d.shape)
        cone = cp.ExpCone(d - t, t * np.ones(d.shape), s)
        return cp.sum(s) - term.level * t + cp.transforms.indicator([cone])

    return term.with_support(support)


def test_a_closed_form_for_a_sum_of_an_elementwise_atom():
    check_rule(entropy, [worst_over(lambda u: [2 * cp.sum(cp.entr(u)) >= 1.6, cp.sum(u) == 1])])
    X, u, z = cp.Variable((2, 3)), dsp.LocalVariable(3), cp.Variable(3)
    rows, t = np.array([[1.0, 2, 4], [0, -1, 1]]), cp.Variable(2)
    robust = dsp.for_all(X @ u <= t, [cp.sum(cp.entr(u)) >= 0.8])
    problem, chosen = cp.Problem(cp.Minimize(cp.sum(t)), [robust, rows == X]), rules.current()
    assert "entropy" in [s.rule for s in dsp.explain(problem, rules=chosen.extend(entropy)).steps]
    problem.solve(rules=chosen.extend(entropy))
    right = [cp.Problem(cp.Maximize(row @ z), [cp.sum(cp.entr(z)) >= 0.8]).solve() for row in rows]
    assert t.value == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize(
    "the_set, reason",
    [
        (lambda u: [cp.norm2(u) <= 1], r"nearest were: \(rules.Sublevel, cp.Pnorm"),
        (lambda u: [u <= 1, u >= 0], "None of that class came up"),
        (lambda u: [np.arange(1, 4) @ cp.entr(u) >= 1], "returned None.*not on their plain sum"),
        (lambda u: [cp.sum(cp.entr(u)) >= u[0]], "returned None.*bound is not a constant"),
    ],
)
def test_a_rule_that_never_fires_is_told_why(the_set, reason):
    with pytest.raises(CheckError, match=f"never fired.*{reason}"):
        check_rule(entropy, [worst_over(the_set)])


def test_a_rule_that_another_precedes_is_told_which_to_drop():
    @rule
    def any_atom(term: Sublevel) -> Term | None:
        return term.with_support(lambda d: term.level * cp.norm2(d))

    worst = worst_over(lambda u: [cp.norm2(u) <= 1])
    with pytest.raises(CheckError, match=r'drop\("norm2_sublevel"\)'):
        check_rule(any_atom, [worst])
    check_rule(any_atom, [worst], rules=rules.current().drop("norm2_sublevel"))


def test_slips_with_numbers_are_named():
    radius = cp.Parameter(name="radius")
    with pytest.raises(dsp.DSPError, match="radius"):
        check_rule(ball_rule(lambda t: t.level), [worst_over(lambda u: [cp.norm2(u) <= radius])])
    worst = worst_over(lambda u: [cp.norm2(u) <= 1])
    for place, complaint in [(1, r"no argument 1.*number\(atom.M\)"), (0, "`u` is not a constant")]:
        with pytest.raises(RuleError, match=complaint):
            check_rule(ball_rule(lambda term, place=place: term.number(place)), [worst])

    @rule
    def huber_ball(term: Sublevel, atom: cp.huber) -> Term | None:
        """Right while the level is at most M^2."""
        is_square = term.number(term.level) <= term.number(atom.M) ** 2
        return term.with_support(lambda d: term.level**0.5 * cp.norm2(d)) if is_square else None

    check_rule(huber_ball, [worst_over(lambda u: [cp.sum(cp.huber(u, 3)) <= 4])])
