"""Terms that stand for sets: a region is an intersection of clauses."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import cvxpy as cp

from rewrite import Term
from rules.base.curvature import is_convex
from rules.base.data import number_in
from rules.base.errors import StuckError
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.sparse.writer import Writer
from rules.terms.cones import NONNEGATIVE, ClosedForm, ConvexSet
from rules.terms.formula import Formula


class Clause(Formula):
    """A condition on one player's variables."""


class Region(Clause):
    """All of some clauses. `variables` has the serials of variables that no clause may mention."""

    may_remain = True
    clauses: tuple[Clause, ...] = ()
    variables: frozenset[int] = frozenset()

    @cached_property
    def bound(self) -> frozenset[int]:
        """The serials of all the variables that range over a region in conic form."""
        return self.variables.union(*[member.point.variables for member, _ in members(self)])


EVERYWHERE = Region()


class Condition(Clause):
    """A CVXPY constraint that has not been read.

    Match it to take a new class of constraint.

    Attributes
    ----------
    constraint : Constraint
    """

    constraint: cp.Constraint


class Declared(Clause):
    """The attributes of a variable. CVXPY enforces them on the variables that reach it."""

    may_remain = True
    variable: cp.Variable


class Member(Clause):
    """Each `set.dimension` consecutive rows of `point` are in the set.

    Parameters
    ----------
    set : ConvexSet
    point : Affine
        One point of the set, or several, one below another.
    """

    may_remain = True
    set: ConvexSet
    point: Affine


class Nonpositive(Clause):
    """Every row of a convex function term is at most zero."""

    function: Term


class Conic(Clause):
    """A clause that must become members with affine points, so that it can be dualized."""

    clause: Clause


class Level(Clause):
    """A bound on each entry of a CVXPY atom, from the side that makes the set convex.

    With `total`, the entries of `bound` are new variables, and that is the bound on their sum.
    """

    atom: cp.Expression
    bound: Affine
    total: Affine | None = None

    def with_support(self, support: Callable[[cp.Expression], cp.Expression]) -> Clause | None:
        """This set, known by a closed form for the largest value of a linear function over it.

        Parameters
        ----------
        support : callable
            ``support(d)`` is the largest <d, z> over the values z of the atom's first argument
            that meet the bound, as a convex CVXPY expression. For an elementwise atom, the bound
            is on the sum of its entries.

        Returns
        -------
        Term or None
            Return it from the rule. It is None where there is an `obstacle`.

        Examples
        --------
        >>> @rules.rule
        ... def cube(term: rules.Sublevel, atom: cp.norm_inf):
        ...     return term.with_support(lambda d: term.level * cp.norm1(d))
        >>> x, u = cp.Variable(2), dsp.LocalVariable(2)
        >>> rules.check_rule(cube, [dsp.saddle_max(u @ x, [cp.norm_inf(u) <= 2])])
        """
        argument = self.atom.args[0]
        if self.obstacle or (self.total and support(cp.Variable(argument.shape)).size > 1):
            return None
        return Member(ClosedForm(self.atom, support), read(argument))

    @property
    def obstacle(self) -> str | None:
        """Why no closed form can stand for this set."""
        if self.atom.size != 1 and self.total is None:
            return "the atom has several entries, and the bound is not on their plain sum"
        if self.level is None:
            return "the bound is not a constant"
        if not self.atom.args[0].is_affine():
            return "the atom's first argument is not affine"
        if not all(arg.is_constant() for arg in self.atom.args[1:]):
            return "the atom's further arguments are not constants"
        return None

    @property
    def level(self) -> cp.Expression | None:
        """The bound as a scalar CVXPY constant, or None where it is not one."""
        bound = self.total or self.bound
        if bound.size != 1 or bound.columns.any():
            return None
        return cp.sum(Writer([])(bound))

    def number(self, place: Any) -> Any:
        """The value of an argument of the atom, or of a constant such as `level`.

        A Parameter in it is built in by value, so that a change rewrites the problem again.
        """
        return number_in(self.atom, place)


class Sublevel(Level):
    """The constraint atom <= bound, for a convex atom.

    A rule on it returns ``term.with_support(...)`` or a `Member`.

    Attributes
    ----------
    atom : Expression
        Annotate a rule's second parameter with its class.
    bound : Affine
        A row for each entry of the atom. `level` has a constant bound as a CVXPY expression.
    total : Affine or None
        Where the constraint is on the sum of the atom's entries, the bound on that sum.
    """


class Superlevel(Level):
    """The constraint atom >= bound, for a concave atom.

    A rule on it returns ``term.with_support(...)`` or a `Member`.

    Attributes
    ----------
    atom : Expression
        Annotate a rule's second parameter with its class.
    bound : Affine
        A row for each entry of the atom. `level` has a constant bound as a CVXPY expression.
    total : Affine or None
        Where the constraint is on the sum of the atom's entries, the bound on that sum.
    """


class Attached(Clause):
    """A clause that came with some rows of a vector function, and restricts only those.

    When `rows` is None the clause defines auxiliary variables from the variables `reads`, and
    each part of it goes to the rows that use what the part defines.
    """

    may_remain = True
    clause: Clause
    rows: Ints | None
    reads: frozenset[int] = frozenset()


class Implied(Clause):
    """A domain that the lift of an atom enforces by itself."""

    may_remain = True
    clause: Clause


def nonnegative(point: Affine) -> Member:
    return Member(NONNEGATIVE, point)


def level_set(function: cp.Expression, bound: Affine, total: Affine | None = None) -> Clause:
    """The convex one of `function <= bound` and `function >= bound`."""
    return (Sublevel if is_convex(function) else Superlevel)(function, bound, total)


def region_of(constraints: Iterable[cp.Constraint], variables: Iterable[cp.Variable]) -> Region:
    """The region over which some CVXPY variables range."""
    variables = list(variables)
    declared = [Declared(v) for v in variables if any(v.attributes.values())]
    return Region((*map(Condition, constraints), *declared), frozenset(map(serial_of, variables)))


def intersect(*regions: Clause) -> Region:
    kept = tuple(region for region in regions if region is not EVERYWHERE)
    return kept[0] if len(kept) == 1 and isinstance(kept[0], Region) else Region(kept)


def members(
    clause: Term, within: Attached | None = None
) -> Iterator[tuple[Member, Attached | None]]:
    """The members in a clause that is in normal form, each with the attachment that it is in."""
    if isinstance(clause, Member):
        yield clause, within
    elif not isinstance(clause, Region | Attached | Implied | Declared):
        raise StuckError(clause)
    else:
        for child in clause.children:
            yield from members(child, clause if isinstance(clause, Attached) else within)
