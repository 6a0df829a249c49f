"""A linear program of m rows, each uncertain in an ellipsoid, written in two ways."""

from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from bench.workloads.registry import Models, workload


def ellipsoidal_lp(m: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The data of: minimize c'x subject to (A_i + S_i * u)'x <= b_i for all |u| <= 1."""
    rng = np.random.default_rng(1)
    A, b, c = rng.normal(size=(m, n)), 1 + rng.random(m), rng.normal(size=n)
    return A, b, c, 0.1 + 0.1 * rng.random((m, n))


@workload(200, others=(60, 100, 600))
def robust_rows(m: int, n: int = 30) -> Models:
    """One scalar constraint a row, written in a loop on every side."""
    A, b, c, S = ellipsoidal_lp(m, n)

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, rows = cp.Variable(n), []
        for i in range(m):
            u = dsp.LocalVariable(n)
            row = dsp.inner(x, A[i] + cp.multiply(S[i], u))
            rows.append(dsp.saddle_max(row, [cp.norm2(u) <= 1]) <= b[i])
        return cp.Problem(cp.Minimize(c @ x), rows)

    def hand() -> cp.Problem:
        x = cp.Variable(n)
        rows = [A[i] @ x + cp.norm2(cp.multiply(S[i], x)) <= b[i] for i in range(m)]
        return cp.Problem(cp.Minimize(c @ x), rows)

    def rsome(rso: ModuleType) -> Any:
        model = rso.ro.Model()
        x, u = model.dvar(n), model.rvar(n)
        model.min(c @ x)
        for i in range(m):
            model.st(((A[i] + S[i] * u) @ x <= b[i]).forall(rso.norm(u) <= 1))
        return model

    return Models(saddle, hand, rsome)


@workload(200, others=(60, 600, 2000))
def robust_block(m: int, n: int = 30) -> Models:
    """The same problem, vectorised on every side. dsp-cvxpy has no `for_all`."""
    A, b, c, S = ellipsoidal_lp(m, n)

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, u = cp.Variable(n), dsp.LocalVariable(n)
        rows = dsp.for_all(A @ x + S @ cp.multiply(u, x) <= b, [cp.norm2(u) <= 1])
        return cp.Problem(cp.Minimize(c @ x), [rows])

    def hand() -> cp.Problem:
        x = cp.Variable(n)
        spread = cp.multiply(S, np.ones((m, 1)) @ cp.reshape(x, (1, n), order="F"))
        return cp.Problem(cp.Minimize(c @ x), [cp.SOC(b - A @ x, spread, axis=1)])

    def rsome(rso: ModuleType) -> Any:
        model = rso.ro.Model()
        x, u = model.dvar(n), model.rvar(n)
        model.min(c @ x)
        model.st((A @ x + S @ (u * x) <= b).forall(rso.norm(u) <= 1))
        return model

    return Models(saddle, hand, rsome)
