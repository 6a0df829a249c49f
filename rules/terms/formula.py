"""The base of the saddle terms."""

from rewrite import Term
from rules.base.generic import Generic


class Formula(Term):
    """A term that prints as mathematics. One that may be in a final result has `may_remain`."""

    def __str__(self) -> str:
        return show(self)


@Generic
def show(term: Term) -> str:
    """A term on one line. The notation, which knows every term, adds the method for formulas."""
    return repr(term)
