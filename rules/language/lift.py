"""The term that an atom's one rule rewrites."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from rewrite import Term
from rules.base.data import as_expression, number_in
from rules.base.trees import variables_of
from rules.language.atom import SaddleAtom
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting
from rules.language.roles import analyze, constraint_fault
from rules.sparse.symbols import serial_of
from rules.terms.formula import Formula
from rules.terms.functions import Lifted, Payoff, Use
from rules.terms.regions import region_of


class Lift(Formula):
    """A saddle atom at the affine arguments x and y, inside its domain.

    A rule on this term *lifts* the atom: it states the atom by simpler ones, such as `inner`,
    with new variables, and returns ``term.to(...)``. `SaddleAtom` has an example.

    Attributes
    ----------
    atom : SaddleAtom
        Annotate a rule's second parameter with its class.
    x, y : Expression
        The two arguments, either of which may be constant. Use them, and not ``atom.args[:2]``.
    """

    advice = (
        "Give the atom a rule on Lift, and put it in force with @rules.register or "
        "solve(rules=...). If it has one, that returned None."
    )
    atom: SaddleAtom
    x: cp.Expression
    y: cp.Expression
    use: Use

    def number(self, place: Any) -> Any:
        """The value of a further argument of the atom, given by its `place`, or of a constant.

        A Parameter in it is built in by value, so that a change rewrites the problem again.
        """
        return number_in(self.atom, place)

    def to(
        self,
        value: cp.Expression,
        minimizer: Iterable[cp.Constraint] = (),
        maximizer: Iterable[cp.Constraint] = (),
    ) -> Term:
        """The result of a lift: `value`, minimized and maximized over the new variables.

        Parameters
        ----------
        value : Expression
            A saddle function of `x`, `y` and new `cp.Variable`s. It may use other atoms.
        minimizer : list of Constraint, optional
            DCP constraints on `x` and on new variables, which are minimized.
        maximizer : list of Constraint, optional
            DCP constraints on `y` and on other new variables, which are maximized.

        Returns
        -------
        Term
            Return it from the rule.
        """
        value, minimizer, maximizer = (
            as_expression(value, "a lift"),
            list(minimizer),
            list(maximizer),
        )
        old = {v.id for v in variables_of([self.x, self.y])}
        theirs = [v for v in variables_of(maximizer) if v.id not in old]
        old.update(v.id for v in theirs)
        ours = [v for v in variables_of([value, *minimizer]) if v.id not in old]
        _check(
            value,
            minimizer,
            maximizer,
            [*self.x.variables(), *ours],
            [*self.y.variables(), *theirs],
        )
        use = Use(frozenset(map(serial_of, [*self.y.variables(), *theirs])))
        return Lifted(Payoff(value, use), region_of(minimizer, ours), region_of(maximizer, theirs))


def _check(
    value: cp.Expression,
    minimizer: list[cp.Constraint],
    maximizer: list[cp.Constraint],
    minimized: list[cp.Variable],
    maximized: list[cp.Variable],
) -> None:
    """Raise unless a lift is DSP itself. The error is a plain one, so that the rule is named."""
    casting = Casting("Constraints on maximized variables go in the third argument of `to`.")
    casting.give(
        minimized, MINIMIZER, "it is in x, or is new and not in the maximizer's constraints"
    )
    casting.give(maximized, MAXIMIZER, "it is in y, or is new in the maximizer's constraints")
    for player, constraints in ((MINIMIZER, minimizer), (MAXIMIZER, maximizer)):
        for constraint in constraints:
            if fault := constraint_fault(constraint):
                casting.refuse(*fault)
            casting.give(
                constraint.variables(), player, "the lift gives that player {}", constraint
            )
    analyze(value, casting, within_extremum=True).settle()
    if casting.fault or value.size != 1:
        reason = casting.fault.message if casting.fault else "its value is not a scalar."
        raise ValueError(f"the lift is not DSP: {reason}")
