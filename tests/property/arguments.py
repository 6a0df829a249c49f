"""Arguments for the atoms: affine maps of a player's variables, and monotone maps of those.

At the player's anchor each is strictly inside the atom's domain. Elsewhere in the player's set it
often is not, so that the domain cuts the set.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

# The CVXPY function and the NumPy one. The latter forgives a solver's step outside the domain.
OUTER = {
    "affine": (lambda e: e, lambda a: a),
    "abs": (cp.abs, np.abs),
    "square": (cp.square, np.square),
    "exp": (cp.exp, np.exp),
    "pos": (cp.pos, lambda a: np.maximum(a, 0)),
    "negative_abs": (lambda e: -cp.abs(e), lambda a: -np.abs(a)),
    "shifted_square": (lambda e: cp.square(e) - 1, lambda a: a**2 - 1),
    "sqrt": (cp.sqrt, lambda a: np.sqrt(np.maximum(a, 0))),
    "log1p": (cp.log1p, np.log1p),
    "capped": (lambda e: cp.minimum(e, 0.8), lambda a: np.minimum(a, 0.8)),
    "dome": (lambda e: 2 - cp.square(e), lambda a: 2 - a**2),
}
NONNEGATIVE_CONVEX = ("abs", "square", "exp", "pos")
CONCAVE = ("sqrt", "log1p", "capped", "dome")


@dataclass
class Argument:
    inside: cp.Expression
    outer: str = "affine"

    def is_constant(self):
        return self.inside.is_constant()

    def expression(self):
        return OUTER[self.outer][0](self.inside)

    def number(self):
        return OUTER[self.outer][1](np.asarray(self.inside.value, dtype=float))


def _affine(draw, position, target, scale=1.0):
    """An affine vector that equals `target` at the anchor, and a little more in the re-solve."""
    v, anchor, size = position.parts[0], position.player.anchors[0], len(target)
    A, slopes = scale * draw.signed((size, v.size)), scale * draw.signed(size)
    A = A * (draw.uniform(0, 1, A.shape) < 0.75)
    if draw.chance(0.2):
        return draw.datum(A, A[::-1, ::-1]) @ (v - anchor) + target
    maps = [
        lambda v, M: A @ v,
        lambda v, M: v @ A.T,
        lambda v, M: cp.multiply(slopes, v[:size]),
        lambda v, M: v[::-1][:size] / 2,
        lambda v, M: cp.cumsum(v)[:size],
        lambda v, M: cp.hstack([cp.sum(v), *[-v[i] for i in range(1, size)]]),
    ]
    if len(position.parts) > 1:
        B = scale * draw.signed((size, 4))
        maps += [
            lambda v, M: B @ cp.vec(M, order="F") + A @ v,
            lambda v, M: B[:, :2] @ (M @ B[0, 2:]),
            lambda v, M: cp.trace(M) * slopes + M[0, 1],
        ]
    linear, anchors = draw.pick(maps), position.player.at(position.player.anchors).parts
    offset = target - linear(anchors[0], anchors[-1]).value
    return linear(v, position.parts[-1]) + draw.datum(offset, offset + 0.03)


def _vector(draw, position, target, constant, scale=1.0):
    if constant:
        return cp.Constant(0) + draw.datum(target, target[::-1], nonneg=bool(target.min() > 0))
    v, anchor = position.parts[0], position.player.anchors[0]
    if draw.chance(0.3):
        bare = v if len(target) == v.size else v[: len(target)]
        return bare if anchor[0] > 0 else -bare
    return _affine(draw, position, target, scale)


def anywhere(draw, position, size, constant):
    return _vector(draw, position, draw.signed(size) / 2, constant)


def positive(draw, position, size, constant):
    return _vector(draw, position, draw.uniform(0.2, 1.2, size), constant)


def exponents(draw, position, size, constant):
    return _vector(draw, position, draw.uniform(0.3, 0.8, size) / size, constant, scale=0.5)


def semidefinite(draw, position, size, constant):
    root = np.eye(size) + np.tril(draw.uniform(-0.6, 0.6, (size, size)), -1)
    offset = root @ root.T / 2
    if constant:
        return cp.Constant(0) + draw.datum(offset, offset + np.eye(size))
    if len(position.parts) > 1 and size == 2:
        M, anchor = position.parts[1], position.player.anchors[1]
        M = M if anchor[0, 0] > 0 else -M
        return draw.pick([M, M, M + offset, root @ M @ root.T, offset + (M.T - np.abs(anchor))])
    if draw.chance(0.4):
        return root @ cp.diag(positive(draw, position, size, False)) @ root.T
    e = position.parts[0] - position.player.anchors[0]
    slopes = draw.signed((2, size, size)) / 3
    return offset + sum(e[i] * (slopes[i] + slopes[i].T) for i in range(2))
