"""A linear program whose rows are uncertain in an ellipsoid, in two ways; and a decision rule."""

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


@workload(52, others=(12, 24, 104), degree=2)
def inventory(n: int) -> Models:
    """An affine decision rule over a box of demands."""
    mid = 100 + 30 * np.sin(np.arange(n) / 4)
    half, price, past = 0.2 * mid, 2 + np.cos(np.arange(n) / 3), np.tri(n, k=-1)

    def saddle(dsp: ModuleType) -> cp.Problem:
        d, bound = dsp.LocalVariable(n), cp.Variable()
        order = cp.Variable(n) + cp.multiply(past, cp.Variable((n, n))) @ d
        stock, box = cp.cumsum(order - d), dsp.sets.box(d, mid - half, mid + half)
        rows = [order >= 0, order <= 220, stock >= 0, stock <= 300, price @ order <= bound]
        return cp.Problem(cp.Minimize(bound), [dsp.for_all(row, box) for row in rows])

    def hand() -> cp.Problem:
        order, gain = cp.Variable(n), cp.multiply(past, cp.Variable((n, n)))
        stock, swing = cp.cumsum(order - mid), cp.abs(gain) @ half
        drift = cp.abs(cp.cumsum(gain - np.eye(n), axis=0)) @ half
        rows = [swing <= cp.minimum(order, 220 - order), drift <= cp.minimum(stock, 300 - stock)]
        return cp.Problem(cp.Minimize(price @ order + cp.abs(price @ gain) @ half), rows)

    return Models(saddle, hand)
