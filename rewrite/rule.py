"""A rule: a named function whose annotations are its pattern."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, get_args, get_type_hints, overload

from plum import Signature

from rewrite.errors import RegistrationError, RewriteError, RuleError
from rewrite.term import Term


class Rule:
    """A rewrite, as `rule` makes it. Calling it on a term gives the result, or else None.

    Parameters
    ----------
    function : callable
        Its annotations are the pattern, and its docstring states the identity.
    shortcut : bool, default False
        Whether other rules reach an equal result without this one.

    Attributes
    ----------
    name : str
        The function's name, by which a `RuleSet` knows the rule.
    pattern : tuple of type
        The class of the term, and then the classes of its leading fields.
    location : str
        The file and the line of the function.
    """

    def __init__(self, function: Callable[..., Term | None], shortcut: bool = False) -> None:
        code = getattr(inspect.unwrap(function), "__code__", None)
        if code is None:
            raise RegistrationError(f"a rule is made from a function, and {function!r} is not one.")
        self.function, self.shortcut = function, shortcut
        self.name = function.__name__
        self.__module__ = function.__module__
        self.__doc__ = inspect.getdoc(function)
        self.location = f"{code.co_filename}:{code.co_firstlineno}"
        self.pattern = self._read_pattern()
        self._signature = Signature(*self.pattern)

    def _read_pattern(self) -> tuple[Any, ...]:
        try:
            hints = get_type_hints(self.function)
        except NameError as error:
            raise RegistrationError(
                f"{self}: {error}. A class in a pattern must exist at run time, at the top "
                "level of the module; do not import it under TYPE_CHECKING."
            ) from error
        parameters = inspect.signature(self.function).parameters.values()
        for parameter in parameters:
            if parameter.name not in hints or parameter.kind > parameter.POSITIONAL_OR_KEYWORD:
                raise RegistrationError(
                    f"{self}: the parameter `{parameter.name}` must be positional and annotated, "
                    "because the annotations are the pattern."
                )
            if inspect.isfunction(hints[parameter.name]):
                raise RegistrationError(
                    f"{self}: the annotation of `{parameter.name}` is a function. Use the class of "
                    "what it returns, which type(...) of a result shows."
                )
            if not Signature(hints[parameter.name]).is_faithful:
                raise RegistrationError(
                    f"{self}: the annotation `{parameter.name}: {hints[parameter.name]}` cannot be "
                    "decided from a class alone, which would switch off plum's cache. Use a plain "
                    "class or a union of classes, and return None where the rule does not apply."
                )
        # plum does not rank Any as the widest class, so it becomes object.
        pattern: tuple[Any, ...] = tuple(
            object if hints[p.name] is Any else hints[p.name] for p in parameters
        )
        heads = (get_args(pattern[0]) or pattern[:1]) if pattern else ()
        if not heads or not all(isinstance(h, type) and issubclass(h, Term) for h in heads):
            raise RegistrationError(f"{self}: the first parameter must be a Term class.")
        if all(head is not Term and len(head.pattern_names) < len(pattern) - 1 for head in heads):
            raise RegistrationError(f"{self}: it has more parameters than its term has fields.")
        return pattern

    def matches(self, term: Term) -> bool:
        """Whether the pattern fits the term and its leading fields."""
        if not isinstance(term, self.pattern[0]):
            return False
        return self._signature.match((term, *term.pattern_values(len(self.pattern) - 1)))

    def signature(self, arity: int) -> Signature:
        """The pattern as a plum signature, with the fields that it leaves out as wildcards."""
        return Signature(*self.pattern, *[object] * (arity - len(self.pattern)))

    def fire(self, term: Term) -> Term | None:
        """Run the function on a term that is known to match."""
        try:
            result = self.function(term, *term.pattern_values(len(self.pattern) - 1))
        except RewriteError:
            raise
        except Exception as error:
            raise RuleError(
                f"{self} failed on the term\n  {term}\nwith {type(error).__name__}: {error}"
            ) from error
        if result is not None and not isinstance(result, Term):
            raise RuleError(
                f"{self} must return a term or None, but returned {result!r} for\n  {term}"
            )
        return None if result is term else result

    def __call__(self, term: Term) -> Term | None:
        return self.fire(term) if self.matches(term) else None

    def __reduce__(self) -> str | tuple[Any, ...]:
        """By name where the decorator has put the rule in its function's place."""
        if getattr(sys.modules.get(self.__module__), self.name, None) is self:
            return self.name
        return type(self), (self.function, self.shortcut)

    def __repr__(self) -> str:
        return f"rule `{self.name}` ({self.location})"


@overload
def rule(function: Callable[..., Term | None], *, shortcut: bool = False) -> Rule: ...
@overload
def rule(*, shortcut: bool) -> Callable[[Callable[..., Term | None]], Rule]: ...


def rule(
    function: Callable[..., Term | None] | None = None, *, shortcut: bool = False
) -> Rule | Callable[[Callable[..., Term | None]], Rule]:
    """Make a rule of ``function(term, first_field, second_field, ...)``. Use it as a decorator.

    Parameters
    ----------
    function : callable
        Its annotations are the pattern: the class of the term, and then the classes of the term's
        fields, of which the last may be left out. It returns an equal term, or None to let the
        next most specific rule try.
    shortcut : bool, default False
        ``@rule(shortcut=True)`` declares that other rules reach an equal result without this one.

    Returns
    -------
    Rule

    Examples
    --------
    >>> class Minus(Term):
    ...     part: Term
    >>> class Name(Term):
    ...     text: str
    >>> @rule
    ... def double_minus(term: Minus, inner: Minus):
    ...     return inner.part
    >>> print(double_minus(Minus(Minus(Name("a")))), double_minus(Minus(Name("a"))))
    Name('a') None
    """
    return partial(Rule, shortcut=shortcut) if function is None else Rule(function, shortcut)
