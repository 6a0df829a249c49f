"""The errors that a modeller can meet. `dsp` exports DSPError and LocalVariableError."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import cvxpy as cp
from cvxpy.error import DCPError, ParameterError

from rewrite import RewriteError, Term, walk


class DSPError(RewriteError):
    """A model breaks the rules of disciplined saddle programming, or has no certain answer.

    Catch it for any fault in a model or its data. The message says what to change.

    Attributes
    ----------
    lower, upper : float or None
        The two players' bounds on the value of a game, when they do not meet.

    Examples
    --------
    >>> u = dsp.LocalVariable(name="u")
    >>> try:
    ...     dsp.sets.box(u, lower=2, upper=1)
    ... except dsp.DSPError as error:
    ...     print(error)
    sets.box(u, ...): the set is empty, because lower exceeds upper.
    """

    lower: float | None = None
    upper: float | None = None
    node: object = None  # the expression or constraint at fault, where one is known

    def at(self, node: object) -> Self:
        self.node = node
        return self


class DisciplineError(DSPError, DCPError):
    """Curvature or roles are wrong, so that the model is neither DSP nor DCP."""


class NoCounterpart(DisciplineError):
    """No rule takes an extremum to the discipline. `reasons` are those of the rules that tried."""

    def __init__(self, reasons: list[str], has_bound: bool) -> None:
        self.reasons = reasons
        self.advice = "\nPass exact=False for a safe bound, which may be conservative." * has_bound
        super().__init__(("\n".join(reasons[:4]) or "No exact counterpart is known.") + self.advice)


class LocalVariableError(DSPError):
    """A variable is used outside the scope that it belongs to. It is a kind of `DSPError`.

    The causes are a decision in the constraints of a set, a local variable outside any
    `saddle_max`, `saddle_min` or `for_all`, and a local variable in two extrema of one problem.

    Examples
    --------
    >>> x, u = cp.Variable(), dsp.LocalVariable()
    >>> try:
    ...     dsp.saddle_max(u, [u <= x])
    ... except dsp.LocalVariableError:
    ...     print("a set cannot depend on a decision")
    a set cannot depend on a decision
    """


class DataError(DSPError, ValueError):
    """Shapes or numbers are wrong."""


class UnsetParameterError(DSPError, ParameterError):
    """A Parameter has no value."""


class ValuesNeeded(DSPError):
    """Some Parameters cannot stay symbolic. The compiler puts their values in and starts over."""

    def __init__(self, parameters: Iterable[cp.Parameter]) -> None:
        self.parameters = list(parameters)
        super().__init__(f"needs the values of {', '.join(p.name() for p in self.parameters)}")


class EscapeError(LocalVariableError, DisciplineError):
    """A local variable is used where no extremum binds it."""


class StuckError(DSPError):
    """Rewriting ended before the term was DCP."""

    def __init__(self, term: Term | str) -> None:
        if isinstance(term, Term):
            first = next((node for node in walk(term) if not hasattr(node, "may_remain")), term)
            advice = getattr(
                first, "advice", "Add a rule for it, or put back one that was dropped."
            )
            term = f"no rule takes the term\n  {first}\n{advice}"
        super().__init__(term)


class SizeError(DSPError):
    """A counterpart would have too many nonzeros."""

    def __init__(self, size: int, limit: int, subject: str = "the model") -> None:
        self.size, self.limit, self.subject = size, limit, subject
        super().__init__(
            f"{subject} needs at least {size:,} nonzeros, and the limit is {limit:,}. Give each "
            "row a smaller set or fewer uncertain terms. If there is memory for it, at about 200 "
            f"bytes a nonzero, raise the limit: dsp.set_limits(nonzeros={4 * size:_})."
        )


@contextlib.contextmanager
def naming(subject: Callable[[], str]) -> Iterator[None]:
    """A model that is too large within this block is refused under a name."""
    try:
        yield
    except SizeError as error:
        raise SizeError(error.size, error.limit, subject()) from None


class NoWorstPoint(DSPError):
    """The worst case is a distribution."""


class EmptySetError(DSPError):
    """No point meets the constraints of an extremum."""


def warn(message: str) -> None:
    """Warn at the line of the user's that led here."""
    frame: Any = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


_LIBRARIES = ("dsp", "rules", "rewrite", "cvxpy", "functools", "contextlib")


class CheckError(AssertionError):
    """A rule, or what an atom declares, failed a numerical test of `check_rule`."""
