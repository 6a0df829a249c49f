"""Small models and probes that the tests share."""

import contextlib
from unittest import mock

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import dsp
from rewrite import Rule

V = np.array([3.0, -4.0])

# Its value is 5/3, at x = (2/3, 1/3) and y = (1/3, 2/3).
GAME = np.array([[1.0, 2.0], [3.0, 1.0]])


def simplex(v):
    return [v >= 0, cp.sum(v) == 1]


def ids(leaves):
    return {leaf.id for leaf in leaves}


def saddle_point(f, constraints=(), *roles, **named_roles):
    return dsp.SaddlePointProblem(dsp.MinimizeMaximize(f), constraints, *roles, **named_roles)


def matrix_game(payoffs=GAME):
    x, y = cp.Variable(payoffs.shape[0], name="x"), cp.Variable(payoffs.shape[1], name="y")
    return saddle_point(dsp.inner(x, payoffs @ y), simplex(x) + simplex(y)), x, y


def norm_of(x, radius=1, p=2):
    """`radius` times the norm of x that is dual to the p-norm, as an extremum."""
    u = dsp.LocalVariable(x.shape, name="u")
    return dsp.saddle_max(dsp.inner(x, u), [cp.norm(u, p) <= radius])


def pinned(extremum, x, point):
    """The problem whose value is the extremum at x = point, through its dual."""
    sense = cp.Minimize if extremum.is_convex() else cp.Maximize
    return cp.Problem(sense(extremum), [x == point])


def dual_value_at(extremum, x, point):
    return pinned(extremum, x, point).solve(solver=cp.CLARABEL)


@contextlib.contextmanager
def _calls(owner, name):
    with mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name)) as spy:
        yield spy


def solver_calls():
    """A context whose `call_count` is how often any solver has run."""
    return _calls(SolvingChain, "solve_via_data")


def rule_calls():
    """A context whose `call_count` is how often any rule has been tried."""
    return _calls(Rule, "fire")
