"""Terms that stand for functions. Each is a vector of rows, and each row a game of its own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term
from rules.base.errors import DisciplineError
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints
from rules.terms.formula import Formula
from rules.terms.regions import EVERYWHERE, Clause


@dataclass(frozen=True, eq=False)
class Use:
    """One use of an expression, and the serials of the variables that maximize there.

    No two uses are equal, so no two share the auxiliary variables of a lift.
    """

    maximizers: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Weights:
    """A sparse matrix: monomial k of `matrix` is its entry in the column `sources[k]`."""

    matrix: Affine
    sources: Ints
    negative: bool = False

    @staticmethod
    def placing(rows: Ints, size: int, factor: float = 1.0) -> "Weights":
        """The matrix that moves row i to `rows[i]`, times a factor."""
        matrix = Affine(size, rows, rows * 0, np.full(len(rows), factor))
        return Weights(matrix, np.arange(len(rows)), factor < 0)

    def __call__(self, function: Affine) -> Affine:
        return function.mix(self.matrix, self.sources)


@dataclass(frozen=True)
class Structure:
    """An expression that equals any other with the same fingerprint."""

    fingerprint: Hashable
    expression: cp.Expression = field(compare=False)


class Payoff(Formula):
    """A CVXPY expression that has not been read.

    A rule on it sees the whole function of an extremum or a saddle point problem, and returns
    ``term.replace(expression=...)``.

    Attributes
    ----------
    expression : Expression
    use : Use
        Which variables maximize in this use of the expression.
    """

    expression: cp.Expression
    use: Use


class Verbatim(Formula):
    """A CVXPY expression or constraint that is used as it stands."""

    may_remain = True
    expression: Any


class Excess(Formula):
    """A function that is nowhere positive exactly where a constraint holds."""

    constraint: cp.Constraint


class Combination(Formula):
    """An affine function of variables and of nonlinear expressions of any kind."""

    function: Affine
    use: Use


class Linear(Formula):
    """An affine function of variables and of DCP expressions that hold no DSP content."""

    may_remain = True
    function: Affine


class Pairing(Formula):
    """Row `rows[k]` holds left[k] * right[k], summed over k. The sides are of opposite players."""

    may_remain = True
    left: Affine
    right: Affine
    rows: Ints
    size: int

    def oriented(self, inner: frozenset[int]) -> tuple[Affine, Affine]:
        """The side without the variables `inner`, and the side with no others."""
        for ours, theirs in ((self.left, self.right), (self.right, self.left)):
            if ours.variables.isdisjoint(inner) and theirs.variables <= inner:
                return ours, theirs
        raise DisciplineError(f"the two sides of {self} do not belong to opposite players.")


class Sum(Formula):
    """Functions with the same rows, added."""

    may_remain = True
    parts: tuple[Term, ...]


class Scale(Formula):
    """A matrix of one sign times a function."""

    weights: Weights
    part: Term


class Lifted(Formula):
    """The infimum over one region of the supremum over another of a function."""

    may_remain = True
    body: Term
    minimizer: Clause = EVERYWHERE
    maximizer: Clause = EVERYWHERE


class Product(Formula):
    """A CVXPY product of two affine expressions, one of each player."""

    expression: cp.Expression


class Nested(Formula):
    """A convex or concave CVXPY atom with an extremum somewhere in its arguments."""

    expression: cp.Expression


class Argument(Formula):
    """A convex or concave argument of a saddle atom."""

    structure: Structure


class Given(Formula):
    """An affine argument of a saddle atom, and the region that ties it to the original one."""

    may_remain = True
    expression: cp.Expression
    region: Clause = EVERYWHERE


class Saddle(Formula):
    """A saddle atom with the minimizer's argument and the maximizer's."""

    atom: cp.Expression
    x: Term
    y: Term
    use: Use


class Sup(Formula):
    """inf over `outer` of the supremum over `region`, row by row.

    When it is `probed`, the maximizer can be read from the duals of the final problem.
    """

    may_remain = True
    body: Term
    region: Any  # a clause, and a Region once it is normal
    size: int
    outer: Clause = EVERYWHERE
    probed: bool = False


class Resolved(Formula):
    """A supremum that has become a convex function of the decisions, with `size` rows."""

    may_remain = True
    function: Term
    size: int


class Extrema(Formula):
    """Extrema that have not been read, one below another, with each infimum negated."""

    may_remain = True
    expressions: tuple[cp.Expression, ...]

    def take(self, numbers: Sequence[int]) -> "Extrema":
        return Extrema(tuple(self.expressions[number] for number in numbers))

    def place(self, numbers: Sequence[int], part: Term) -> Term:
        """A term with the rows of some of the extrema, given in order, among the rows of all."""
        owners = np.arange(len(self.expressions)).repeat([e.size for e in self.expressions])
        return Scale(Weights.placing(np.isin(owners, numbers).nonzero()[0], len(owners)), part)


class Stack(Formula):
    """Suprema, one below another."""

    may_remain = True
    parts: tuple[Any, ...]  # each is a Sup, or is Resolved


class Dual(Formula):
    """A supremum that is to be turned into an infimum."""

    supremum: Term


def add(parts: list[Term]) -> Term:
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))


def negate(term: Term, size: int) -> Term:
    return Scale(Weights.placing(np.arange(size), size, -1.0), term)


def parts_of(term: Term) -> tuple[Term, ...]:
    return term.parts if isinstance(term, Sum) else (term,)
