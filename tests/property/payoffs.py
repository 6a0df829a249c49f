"""Random saddle functions, which can be written for the library or for one player's response."""

import cvxpy as cp
import numpy as np

import dsp
from tests.property.arguments import Argument
from tests.property.atoms import ATOMS, BILINEAR, CONVEX
from tests.property.draws import Draw

KINDS = ATOMS | CONVEX | {"product": BILINEAR}


class Term:
    """factor * atom(first(x), second(y)), or -factor * atom(first(y), second(x)) if swapped."""

    def __init__(self, draw, kind):
        self.kind, self.seed, self.parameter_rate = kind, draw.seed(), draw.parameter_rate
        self.swapped = draw.chance(0.45)
        self.factor = 0.0 if draw.chance(0.06) else draw.pick([1.0, draw.uniform(0.3, 2.5)])
        self.constant = 1 if kind in CONVEX else draw.pick([0, 1]) if draw.chance(0.15) else None

    def _parts(self, data, x, y):
        draw, meaning = Draw(self.seed, data, self.parameter_rate), KINDS[self.kind]
        players = (y, x) if self.swapped else (x, y)
        size = draw.pick([1, 2, 2, 2, 3, 3])
        args = []
        for i, make in enumerate((meaning.first, meaning.second)):
            outer = draw.pick(meaning.outer[i] or ["affine"])
            monotone = self.constant != i and draw.chance(0.4)
            inside = make(draw, players[i], size, self.constant == i)
            args.append(Argument(inside, outer if monotone else "affine"))
        if self.kind == "saddle_inner":
            if args[0].outer == args[1].outer == "affine":
                meaning = BILINEAR
            elif args[1].outer != "affine" and args[0].outer in ("affine", "shifted_square"):
                args[0].outer = "abs"  # F must be nonnegative when G is not affine
        sign = -1 if self.swapped else 1
        values = sign * self.factor, sign * draw.pick([0.0, 0.4, 1.7, 2.2])
        factor = draw.datum(*values, **{"nonpos" if self.swapped else "nonneg": True})
        return draw, meaning, factor, args, meaning.constants(draw, size)

    def written(self, data, x, y, products):
        """The term as a user of the library writes it, with plain products if they are allowed."""
        draw, meaning, factor, args, constants = self._parts(data, x, y)
        a, b = (arg.expression() for arg in args)
        if self.kind in CONVEX:
            f = meaning.convex(a, None)
        elif self.kind != "product":
            f = getattr(dsp, self.kind)(a, b, *constants)
        elif products:
            f = draw.pick([a @ b, b @ a, cp.sum(cp.multiply(a, b))])
        else:
            f = dsp.inner(a, b)
        if isinstance(factor, cp.Parameter):
            return factor * f
        if factor == 0:
            return 0 * (-f if self.swapped else f)
        if abs(factor) == 1:
            return -f if self.swapped else f
        return draw.pick([factor * f, f * factor, f / (1 / factor), -(-factor * f)])

    def plain(self, numbers, x, y):
        """The term and its domain in plain CVXPY. At least one player is constant."""
        _, meaning, factor, (a, b), constants = self._parts(numbers, x, y)
        if factor == 0:  # the domain stays, as that of 0 * log(x) does in CVXPY
            return cp.Constant(0), self.domain(numbers, x, y)
        if not a.is_constant():
            f = meaning.convex(a.expression(), b.number(), *constants)
            return factor * f, meaning.domain[0](a.expression())
        if not b.is_constant():
            f, auxiliary = meaning.concave(a.number(), b.expression(), *constants)
            return factor * f, [*auxiliary, *meaning.domain[1](b.expression())]
        return cp.Constant(factor * meaning.value(a.number(), b.number(), *constants)), []

    def domain(self, numbers, x, y):
        """The constraints that the term puts on the player that is not constant."""
        _, meaning, _, args, _ = self._parts(numbers, x, y)
        free = zip(args, meaning.domain, strict=True)
        return [c for arg, on in free if not arg.is_constant() for c in on(arg.expression())]

    def __repr__(self):
        constant = "" if self.constant is None else f"[argument {self.constant} constant]"
        return f"{'-' if self.swapped else '+'}{self.factor} {self.kind}{constant}"


class Payoff:
    """A sum of terms."""

    def __init__(self, draw, kinds):
        self.terms = [Term(draw, kind) for kind in kinds]
        self.spelling = draw.pick(["+", "+", "sum", "@"])

    def written(self, data, x, y, products=True):
        parts = [term.written(data, x, y, products) for term in self.terms]
        if self.spelling == "+":
            return sum(parts[1:], parts[0])
        if self.spelling == "sum":
            return cp.sum(cp.hstack(parts))
        return np.full(len(parts), 2.0) @ cp.hstack(parts) / 2

    def __repr__(self):
        return f"{self.spelling}{self.terms}"


def random_payoff(draw, lead=None, most=3):
    """A function with the atom `lead`, and up to `most` further terms."""
    kinds = [lead or draw.pick([*ATOMS, "product"])]
    for _ in range(draw.pick(range(most + 1))):
        kinds.append(draw.pick(draw.pick([ATOMS, ATOMS, CONVEX, ["product"]])))
    return Payoff(draw, kinds)
