"""Rules and limits reach every stage, and a verdict lasts only as long as they do."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
import rewrite
import rules

A = np.array([[1.0, 1, 0], [0, 1, -1], [1, 0, 2]])


def sum_of_sizes(**options):

    x, u = cp.Variable(3), dsp.LocalVariable(3)
    worst = dsp.saddle_max(cp.norm1(x + A @ u), [cp.abs(u) <= 1], **options)
    return cp.Problem(cp.Minimize(1 + worst), [x == 0])


RIGHT = 1 + np.abs((2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) @ A.T).sum(axis=1).max()


def test_raising_a_limit_lifts_a_refusal_and_lowering_it_brings_that_back():
    problem, old = sum_of_sizes(), dsp.set_limits(pieces=2)
    try:
        assert not problem.is_dsp()
        dsp.set_limits(pieces=8)
        assert problem.is_dsp() and problem.solve() == approx(RIGHT)
        dsp.set_limits(pieces=2)
        assert problem.objective.value == approx(RIGHT)  # in the context of its solve
        with pytest.raises(dsp.DSPError, match="the limit is 2"):
            problem.solve()
    finally:
        dsp.set_limits(**old)


def test_a_limit_for_one_call():
    with pytest.raises(dsp.DSPError, match=r"the limit is 4 \(pieces=\)"):
        sum_of_sizes(pieces=4).solve()
    safe = sum_of_sizes(pieces=1, exact=False)
    assert safe.solve() >= RIGHT - 1e-6 and "not exact" in str(dsp.explain(safe).counterpart)
    with pytest.raises(dsp.DSPError, match="positive"):
        sum_of_sizes(pieces=0)


@rules.rule
def by_corners(term: rules.WorstCase, atom: cp.log_sum_exp, shape: rules.shapes.Box):
    """sup log_sum_exp(a + B u)  ->  that at the upper corner, for B >= 0"""
    a, B = term.affine(atom.args[0])
    if not B.is_constant() or (B.value < 0).any():
        return None
    return term.to(cp.log_sum_exp(a + B @ shape.upper))


def soft_maximum(upper=1, **attributes):
    x, u = cp.Variable(20), dsp.LocalVariable(20, **attributes)
    return x, cp.log_sum_exp(x + u + cp.sum(u)), [u >= -1, u <= upper]


@pytest.mark.parametrize("upper", [1, cp.Parameter(value=1.0)], ids=["number", "Parameter"])
def test_a_rule_passed_to_solve_applies_under_terms_and_factors(upper):
    x, f, box = soft_maximum(upper)
    worst = dsp.saddle_max(3 * f - cp.sum(x), box)
    problem = cp.Problem(cp.Minimize(worst), [x == 0])
    assert problem.solve(rules=rules.builtin().extend(by_corners)) == approx(3 * (21 + np.log(20)))
    assert worst.value == approx(problem.value)


def test_a_rule_on_a_convex_shape_is_not_given_integers():
    _, f, box = soft_maximum(1.5, integer=True)
    with pytest.raises(dsp.DSPError, match="whole points"):
        cp.Problem(cp.Minimize(dsp.saddle_max(f, box))).solve(
            rules=rules.builtin().extend(by_corners)
        )


def test_a_rule_on_a_function_alone_is_not_ambiguous_with_one_on_a_shape():
    @rules.rule
    def passes(term: rules.WorstCase, atom: cp.norm1):
        """Nothing."""

    assert sum_of_sizes().solve(rules=rules.builtin().extend(passes)) == approx(RIGHT)


def test_a_rule_that_asks_for_its_own_worst_case_is_a_cycle():
    @rules.rule
    def again(term: rules.WorstCase, atom: cp.norm1):
        """sup f  ->  sup f"""
        return term.to(term.worst(atom))

    with pytest.raises(rewrite.CycleError):
        sum_of_sizes().solve(rules=rules.builtin().extend(again))


class Quadrant(rules.shapes.Convex):
    """The u >= 0 of length at most 1."""


@rules.rule
def as_quadrant(term: rules.shapes.Projection):
    """u >= 0 and |u| <= 1  ->  a quadrant"""
    u = term.variables[0]
    is_it = {*map(str, term.constraints)} == {str(u >= 0), str(cp.norm2(u) <= 1)}
    return term.to(Quadrant(term.size)) if is_it and u.size == term.size else None


@rules.rule
def along_the_ray(term: rules.WorstCase, atom: cp.log_sum_exp, shape: Quadrant):
    """sup log_sum_exp(a + 1 b'u)  ->  log_sum_exp(a) + |pos(b)|"""
    a, B = term.affine(atom.args[0])
    if not B.is_constant() or np.ptp(B.value, axis=0).any():
        return None
    return term.to(cp.log_sum_exp(a) + np.linalg.norm(np.maximum(B.value[0], 0)))


def test_a_shape_of_a_users_own():
    x, u, mine = (
        cp.Variable(2),
        dsp.LocalVariable(3),
        rules.builtin().extend(as_quadrant, along_the_ray),
    )
    worst = dsp.saddle_max(cp.log_sum_exp(x + np.array([3, -9, 4]) @ u), [u >= 0, cp.norm2(u) <= 1])
    assert cp.Problem(cp.Minimize(worst), [x == 0]).solve(rules=mine) == approx(5 + np.log(2))
    rules.check_rule(as_quadrant, [worst], rules=mine, trials=1)


def test_check_rule_tries_attributes():
    @rules.rule
    def reads_the_constraint(term: rules.WorstCase, atom: cp.log_sum_exp):
        """It takes the set for the unit ball, whatever the attributes of its variable."""
        a, B = term.affine(atom.args[0])
        return term.to(cp.log_sum_exp(a) + cp.norm2(B[0]))

    x, u = cp.Variable(2), dsp.LocalVariable(2, name="u")
    worst = dsp.saddle_max(cp.log_sum_exp(x + cp.sum(u)), [cp.norm2(u) <= 1])
    with pytest.raises(rules.CheckError, match="u is nonpos"):
        rules.check_rule(reads_the_constraint, [worst], trials=1)
