"""What each atom means, in NumPy and in plain CVXPY. Nothing here uses the library."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from tests.property import arguments
from tests.property.arguments import CONCAVE, NONNEGATIVE_CONVEX

_TINY = 1e-12


def _anywhere(e):
    return []


def _nonnegative(e):
    return [e >= 0]


@dataclass
class Meaning:
    """`convex(x, y, *constants)` is the atom of an expression x at numbers y; `concave` mirrors it.

    `concave` returns the constraints on its auxiliary variables too. `first` and `second` draw the
    affine arguments, and `outer` lists the monotone maps that each may go through.
    """

    value: Callable
    convex: Callable
    concave: Callable
    first: Callable = arguments.anywhere
    second: Callable = arguments.anywhere
    outer: tuple = ((), ())
    domain: tuple = (_anywhere, _anywhere)
    constants: Callable = lambda draw, size: ()


def _weights(y, floor=0.0):
    return np.maximum(y, floor)


def _power(Y, exponent):
    spectrum, basis = np.linalg.eigh((Y + Y.T) / 2)
    return basis * np.maximum(spectrum, 0) ** exponent @ basis.T


def _geo_mean_of_weights(x, y):
    x, t = _weights(x), cp.Variable()
    entropy = x @ cp.rel_entr(t * np.ones(x.size), y) - max(1 - x.sum(), 0) * cp.entr(t)
    return t, [entropy <= 0]


def _root_form_of_matrix(x, Y):
    """The square root of Y is the largest Z with Z^2 <= Y."""
    Z = cp.Variable(Y.shape, symmetric=True)
    return x @ Z @ x, [cp.bmat([[(Y + Y.T) / 2, Z], [Z, np.eye(x.size)]]) >> 0]


def _quasidefinite(draw, size):
    P, Q = (draw.signed((draw.pick([1, size]), size)) / 2 for _ in range(2))
    P, Q, S = P.T @ P, -Q.T @ Q * draw.pick([0, 1, 1]), draw.signed((size, size)) / 2
    return draw.datum(P, 2 * P), draw.datum(Q, Q / 2), draw.datum(S, -S.T)


def _exponent(draw, size):
    return (draw.datum(draw.pick([1.0, 1.5, 2.0, 3.0]), 2.5),)


def _on_weights(value, convex, concave, outer, **others):
    others.setdefault("domain", (_anywhere, _nonnegative))
    return Meaning(
        value, convex, concave, second=arguments.positive, outer=(outer, CONCAVE), **others
    )


def _on_matrix(value, convex, concave):
    domain = _anywhere, lambda Y: [(Y + Y.T) / 2 >> 0]
    return Meaning(value, convex, concave, second=arguments.semidefinite, domain=domain)


BILINEAR = Meaning(lambda x, y: x @ y, lambda x, y: x @ y, lambda x, y: (x @ y, []))
ATOMS = {
    "inner": BILINEAR,
    "saddle_inner": _on_weights(
        lambda x, y: x @ y,
        lambda x, y: x @ _weights(y),
        lambda x, y: (x @ y, []),
        (*NONNEGATIVE_CONVEX, "shifted_square"),
    ),
    "weighted_norm2": _on_weights(
        lambda x, y: np.sqrt(_weights(y) @ x**2),
        lambda x, y: cp.norm2(cp.multiply(np.sqrt(_weights(y)), x)),
        lambda x, y: (cp.sqrt(x**2 @ y), []),
        (*NONNEGATIVE_CONVEX, "negative_abs"),
    ),
    "weighted_log_sum_exp": _on_weights(
        lambda x, y: np.log(_weights(y, _TINY) @ np.exp(x)),
        lambda x, y: cp.log_sum_exp(x + np.log(_weights(y, _TINY))),
        lambda x, y: (cp.log(np.exp(x - x.max()) @ y) + x.max(), []),
        ("abs", "square", "pos", "shifted_square"),
    ),
    "weighted_pnorm": _on_weights(
        lambda x, y, p: (_weights(y) @ np.abs(x) ** p) ** (1 / p),
        lambda x, y, p: cp.pnorm(cp.multiply(_weights(y) ** (1 / p), x), p),
        lambda x, y, p: (cp.power(np.abs(x) ** p @ y, 1 / p), []),
        (*NONNEGATIVE_CONVEX, "negative_abs"),
        constants=_exponent,
    ),
    "weighted_geo_mean": _on_weights(
        lambda x, y: np.prod(_weights(y, _TINY) ** x),
        lambda x, y: cp.exp(x @ np.log(_weights(y, _TINY))),
        _geo_mean_of_weights,
        (),
        first=arguments.exponents,
        domain=(lambda x: [x >= 0, cp.sum(x) <= 1], _nonnegative),
    ),
    "quasidef_quad_form": Meaning(
        lambda x, y, P, Q, S: x @ P @ x + y @ Q @ y + 2 * x @ S @ y,
        lambda x, y, P, Q, S: cp.sum_squares(_power(P, 0.5) @ x) + y @ Q @ y + 2 * x @ (S @ y),
        lambda x, y, P, Q, S: (x @ P @ x - cp.sum_squares(_power(-Q, 0.5) @ y) + 2 * x @ S @ y, []),
        constants=_quasidefinite,
    ),
    "saddle_quad_form": _on_matrix(
        lambda x, Y: x @ Y @ x,
        lambda x, Y: cp.sum_squares(_power(Y, 0.5) @ x),
        lambda x, Y: (x @ Y @ x, []),
    ),
    "quad_norm": _on_matrix(
        lambda x, Y: np.sqrt(max(x @ Y @ x, 0)),
        lambda x, Y: cp.norm2(_power(Y, 0.5) @ x),
        lambda x, Y: (cp.sqrt(x @ Y @ x), []),
    ),
    "sqrtm_quad_form": _on_matrix(
        lambda x, Y: x @ _power(Y, 0.5) @ x,
        lambda x, Y: cp.sum_squares(_power(Y, 0.25) @ x),
        _root_form_of_matrix,
    ),
}


def _of_one_player(value, convex, **others):
    return Meaning(lambda x, y: value(x), lambda x, y: convex(x), None, **others)


# Plain convex terms. With a negative factor they are the maximizer's concave ones.
CONVEX = {
    "linear": _of_one_player(np.sum, cp.sum),
    "sum_squares": _of_one_player(lambda x: x @ x, cp.sum_squares),
    "norm1": _of_one_player(lambda x: np.abs(x).sum(), cp.norm1),
    "norm2": _of_one_player(np.linalg.norm, cp.norm2),
    "max": _of_one_player(np.max, cp.max),
    "sum_exp": _of_one_player(lambda x: np.exp(x).sum(), lambda x: cp.sum(cp.exp(x))),
    "barrier": _of_one_player(
        lambda x: -np.log(_weights(x, _TINY)).sum(),
        lambda x: -cp.sum(cp.log(x)),
        first=arguments.positive,
        domain=(_nonnegative, _anywhere),
    ),
}
