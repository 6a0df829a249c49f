import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import dsp


def test_thousands_of_exponential_cones():
    """Clarabel stalls on this with its default steps."""
    size, rng = 2000, np.random.default_rng(1)
    A = rng.normal(size=(size, 5))
    b = np.sign(A @ np.arange(5) + 2 * rng.normal(size=size))
    theta, w = cp.Variable(5), dsp.LocalVariable(size)
    loss = cp.logistic(-cp.multiply(b, A @ theta))
    worst = dsp.saddle_max(dsp.saddle_inner(loss, w), dsp.sets.kl_ball(w, 0.05))
    value = cp.Problem(cp.Minimize(worst)).solve(solver=cp.CLARABEL)

    def bound(t):
        return t * (0.05 + logsumexp(loss.value / t) - np.log(size))

    assert value == pytest.approx(minimize_scalar(bound, bounds=(0.01, 100)).fun, abs=1e-5)
