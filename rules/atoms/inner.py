from typing import Any

import numpy as np

from rewrite import Term, rule
from rules.base.curvature import is_affine
from rules.language.atom import SaddleAtom, flat, sign_of
from rules.language.lift import Lift
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, opaque, read_node
from rules.terms.functions import Pairing


class inner(SaddleAtom):
    """<x, y>, for affine x and y."""

    def formula(self, x: Any, y: Any) -> float:
        return flat(x) @ flat(y)

    def is_bilinear(self) -> bool:
        return all(map(is_affine, self.args))

    def monotonicity(self) -> tuple[int, int]:
        x, y = map(sign_of, self.args)
        return y, x

    def sign_from_args(self) -> tuple[bool, bool]:
        x, y = map(sign_of, self.args)
        return x * y > 0, x * y < 0


@rule
def lift_inner(term: Lift, atom: inner) -> Term:
    """inner(x, y)  ->  <x, y>"""
    reader = Reader()
    return Pairing(reader(term.x), reader(term.y), np.zeros(term.x.size, dtype=np.int64), 1)


@read_node.case
def _read_linear(atom: inner, reader: Reader) -> Affine:
    """With one side constant, an inner product is affine."""
    fixed, other = atom.args if atom.args[0].is_constant() else atom.args[::-1]
    if not fixed.is_constant() or not atom.is_bilinear():
        return opaque(atom, reader)
    weights = reader(fixed)
    return reader(other).mix(weights.sum(), weights.rows)
