"""Bilinear functions in the shapes that the fast paths look for."""

import cvxpy as cp
import numpy as np

import dsp
from tests.property.arguments import anywhere
from tests.property.draws import Draw

# Enough like terms, or like extrema, for the library to treat them as one run.
LONG = 5


class Products:
    """A vector of bilinear functions. With one player constant it is plain CVXPY as it stands."""

    variant = None

    def __init__(self, draw, size):
        self.size, self.seed, self.parameter_rate = size, draw.seed(), draw.parameter_rate
        scalar = ["bare", "negated", "affine", "like terms", "long sum"]
        self.shape = draw.pick(scalar if size == 1 else ["entrywise", "bare entrywise", "matrix"])

    def written(self, data, x, y, inner=dsp.inner):
        draw = Draw(self.seed, data, self.parameter_rate, self.variant)
        u, v = x.parts[0], y.parts[0]
        shared = min(u.size, v.size)
        bare = [e if e.size == shared else e[:shared] for e in (u, v)]
        a, b, c = (
            anywhere(draw, player, 3 if self.size == 1 else self.size, False)
            for player in (x, y, y)
        )
        mix = draw.signed((self.size, shared)) * (draw.uniform(0, 1, (self.size, shared)) < 0.7)
        return {
            "bare": lambda: inner(*bare),
            "negated": lambda: inner(bare[0], -bare[1]) + np.arange(v.size) @ v / 3,
            "affine": lambda: inner(a, b),
            "like terms": lambda: inner(a, b) + 2 * inner(a, c) - inner(c, 1 - a) + inner(a, b),
            "long sum": lambda: sum(inner(a, anywhere(draw, y, 3, False)) for _ in range(LONG)),
            "entrywise": lambda: cp.multiply(a, b) + c,
            "bare entrywise": lambda: cp.multiply(*[e[: self.size] for e in bare]),
            "matrix": lambda: mix @ cp.multiply(*bare) + a,
        }[self.shape]()

    def rows(self):
        return [_Entry(self, index) for index in range(self.size)]

    def __repr__(self):
        return f"{self.size} x {self.shape}"


class _Entry:
    """One entry, as the payoff of one term that the reference takes."""

    def __init__(self, products, index):
        self.products, self.index, self.terms = products, index, [self]

    def plain(self, numbers, x, y):
        entries = self.products.written(numbers, x, y, lambda a, b: a @ b)
        return cp.vec(entries, order="F")[self.index], []

    def domain(self, numbers, x, y):
        return []
