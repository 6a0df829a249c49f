"""Extensions written with public names alone, and the scope of a rule set."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
import rewrite
import rules
from rules import Lift, Sublevel, Support, Term, rule

V = np.array([3.0, -4.0])


class weighted_abs(rules.SaddleAtom):
    def formula(self, x, y):
        return y @ np.abs(x)

    def monotonicity(self):
        return rules.sign_of(self.args[0]), rules.INCREASING

    def restrictions(self, x, y):
        return [y >= 0]


@rule
def lift_weighted_abs(term: Lift, atom: weighted_abs) -> Term:
    f = cp.Variable(term.x.shape)
    return term.to(dsp.inner(f, term.y), [cp.abs(term.x) <= f])


EXTENDED = rules.builtin().extend(lift_weighted_abs)


def largest(f=weighted_abs):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    return cp.Problem(cp.Minimize(dsp.saddle_max(f(x, u), [cp.sum(u) == 1])), [x == V])


def test_a_new_atom_works_in_every_position():
    with rules.using(EXTENDED):
        assert largest().solve() == approx(4, abs=1e-6)
        assert largest(lambda x, u: weighted_abs(cp.square(x), 2 * u)).solve() == approx(
            32, abs=1e-4
        )

        x, y = cp.Variable(2), cp.Variable(2)
        objective = dsp.MinimizeMaximize(-weighted_abs(y - V, x))
        game = dsp.SaddlePointProblem(objective, [cp.sum(x) == 1, cp.norm_inf(y) <= 1])
        assert game.solve() == approx(-3, abs=1e-6)

        t, u = cp.Variable(2), dsp.LocalVariable(2)
        robust = dsp.for_all(np.array([1, 2]) * weighted_abs(x, u) <= t, [cp.sum(u) == 1])
        cp.Problem(cp.Minimize(cp.sum(t)), [robust, x == V]).solve()
        assert t.value == approx([4, 8], abs=1e-6)


def test_values_are_read_with_the_rules_of_the_last_solve():
    problem = largest()
    problem.solve(rules=EXTENDED)
    assert problem.objective.value == approx(4, abs=1e-6)
    assert problem.objective.expr.local_variables[0].value == approx([0, 1], abs=1e-6)


def test_an_atom_without_a_lift_is_shown():
    with pytest.raises(dsp.DSPError, match=r"(?s)no rule takes.*weighted_abs"):
        largest().solve()


@pytest.mark.parametrize("name", ["nonnegative_dual", "read_equality", "exchange", "separate_rows"])
def test_a_dropped_rule_leaves_an_error_and_no_answer(name):
    with pytest.raises(dsp.DSPError, match="no rule takes"):
        largest().solve(rules=EXTENDED.drop(name))


def test_a_change_of_rules_rewrites_a_solved_problem():
    @rule
    def doubled(term: Lift, atom: weighted_abs) -> Term:
        f = cp.Variable(term.x.shape)
        return term.to(2 * dsp.inner(f, term.y), [cp.abs(term.x) <= f])

    problem = largest()
    assert problem.solve(rules=EXTENDED) == approx(4, abs=1e-6)
    assert problem.solve(rules=EXTENDED.replace(lift_weighted_abs, doubled)) == approx(8, abs=1e-6)


def test_a_with_block_is_private_to_its_thread():
    inside, done = threading.Event(), threading.Event()

    def hold():
        with rules.using(EXTENDED):
            inside.set()
            done.wait(10)
            return rules.current()

    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(hold)
        inside.wait(10)
        seen = rules.current()
        done.set()
    assert held.result() is EXTENDED and "lift_weighted_abs" not in seen


def test_register_adds_to_the_default_and_refuses_a_second_of_the_name(monkeypatch):
    monkeypatch.setattr("rules.base.registry._registered", None)
    rules.register(lift_weighted_abs)
    assert largest().solve() == approx(4, abs=1e-6)
    assert "lift_weighted_abs" not in rules.builtin()
    with pytest.raises(rewrite.RegistrationError, match="lift_weighted_abs"):
        rules.register(lift_weighted_abs)


def test_a_rule_that_raises_is_named_with_its_cause():
    @rule
    def broken(term: Lift, atom: weighted_abs) -> Term:
        return 1 / 0

    with pytest.raises(rewrite.RuleError, match=r"(?s)broken.*weighted_abs.*ZeroDivisionError"):
        largest().solve(rules=rules.builtin().extend(broken))


@dataclass(frozen=True)
class MaxNorm(rules.ConvexSet):
    dimension: int

    def constrain(self, points):
        return [cp.max(cp.abs(points[1:]), axis=0) <= points[0]]


@rule
def max_norm_member(term: Sublevel, atom: cp.norm_inf) -> Term:
    point = rules.Affine.concat([term.bound, rules.read(atom.args[0])])
    return rules.Member(MaxNorm(point.size), point)


@rule
def max_norm_dual(term: Support, cone: MaxNorm) -> Term:
    return term.indicator(rules.OneNorm(cone.dimension))


def test_the_dual_of_a_new_cone():
    chosen = rules.builtin().extend(max_norm_member, max_norm_dual)
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    worst = dsp.saddle_max(dsp.inner(x, u), [cp.norm_inf(u - 1) <= 2])
    rules.check_rule(max_norm_dual, [worst], rules=chosen)
    assert cp.Problem(cp.Minimize(worst), [x == V]).solve(rules=chosen) == approx(13, abs=1e-6)
    assert u.value == approx([3, -1], abs=1e-5)


@pytest.mark.parametrize(
    "lift, complaint",
    [
        (lambda t, f: t.to(dsp.inner(f, t.y), [cp.norm2(f) >= 1]), "not convex"),
        (lambda t, f: t.to(dsp.inner(t.x, f), [f <= t.y]), "third argument"),
        (lambda t, f: t.to(dsp.inner(f, t.y) + cp.norm2(t.y), [t.x <= f]), "both roles"),
    ],
)
def test_a_lift_that_is_not_dsp_is_refused_with_its_name(lift, complaint):
    @rule
    def careless(term: Lift, atom: weighted_abs) -> Term:
        return lift(term, cp.Variable(2))

    with pytest.raises(rewrite.RuleError, match=f"(?s)careless.*{complaint}"):
        largest().solve(rules=rules.builtin().extend(careless))


def test_a_restriction_that_is_not_convex_in_an_argument_is_refused():
    class capped(weighted_abs):
        def restrictions(self, x, y):
            return [y >= 0, y <= 2]

    x, y = cp.Variable(2), cp.Variable(2)
    assert capped(x, y).is_dsp() and not capped(x, cp.sqrt(y)).is_dsp()


def test_an_atom_takes_as_many_arguments_as_its_formula():
    with pytest.raises(ValueError, match="takes 2 arguments"):
        weighted_abs(cp.Variable(2), cp.Variable(2), 3)


def test_running_the_file_of_an_atom_again_replaces_its_lift(monkeypatch):
    monkeypatch.setattr("rules.base.registry._registered", None)
    source = """
class again(base): pass

@rules.register
@rules.rule
def lift_again(term: rules.Lift, atom: again): return None
"""
    spaces = [{"base": weighted_abs, "rules": rules} for _ in range(2)]
    for space in spaces:
        exec(source, space)
    assert rules.current()["lift_again"] is spaces[1]["lift_again"]


def test_a_function_as_an_annotation_is_explained():
    with pytest.raises(rewrite.RegistrationError, match="is a function"):

        @rule
        def mistaken(term: Sublevel, atom: cp.norm2) -> Term: ...
