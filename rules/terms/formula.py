"""The base of the saddle terms."""

from rewrite import Term


class Formula(Term):
    """A term that prints as mathematics. One that may be in a final result has `may_remain`."""

    def __str__(self) -> str:
        from rules.base.text import shorten
        from rules.tools.notation import Notation  # late, because it knows every term

        return f"{type(self).__name__}: {shorten(Notation()(self), 300)}"
