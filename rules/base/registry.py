"""Which rules are in force."""

import contextlib
import threading
from collections.abc import Iterator
from contextvars import ContextVar

from rewrite import Rule, RuleSet

_scoped: ContextVar[RuleSet | None] = ContextVar("rules", default=None)
_registered: RuleSet | None = None
_builtin = RuleSet()
_lock = threading.Lock()


def ship(rules: RuleSet) -> None:
    """Make `rules` the built-in rules. Importing the package does so, once."""
    global _builtin
    _builtin = rules


def builtin() -> RuleSet:
    """The rules that ship with the library, without any that `register` has added.

    Returns
    -------
    rewrite.RuleSet

    Examples
    --------
    >>> "find_box" in rules.builtin(), "find_box" in rules.builtin().drop("find_box")
    (True, False)
    """
    return _builtin


def current() -> RuleSet:
    """The rules that a compile would use if it started now, in this thread.

    Returns
    -------
    rewrite.RuleSet
        The set of the innermost `using` block. Outside any, the built-in and registered rules.

    Examples
    --------
    >>> with rules.using(rules.builtin().drop("find_box")):
    ...     print("find_box" in rules.current())
    False
    """
    for rules in (_scoped.get(), _registered):
        if rules is not None:
            return rules
    return builtin()


def register(rule: Rule) -> Rule:
    """Add a rule to the default set of the whole process. It can be used as a decorator.

    It is meant for the lift of your own atom. For one solve or one block, pass
    ``current().extend(rule)`` as ``solve(rules=...)`` or to `using`.

    Parameters
    ----------
    rule : rewrite.Rule
        Its name must be new, unless the rule and its atom have both been defined again, as when a
        notebook cell is rerun.

    Returns
    -------
    rewrite.Rule
        The rule itself.

    Examples
    --------
    >>> @rules.register
    ... @rules.rule
    ... def pnorm_of_two(term: rules.Lift, atom: dsp.weighted_pnorm):
    ...     return term.to(dsp.weighted_norm2(term.x, term.y)) if term.number(2) == 2 else None
    >>> "pnorm_of_two" in rules.current(), "pnorm_of_two" in rules.builtin()
    (True, False)
    """
    global _registered
    with _lock:
        rules = builtin() if _registered is None else _registered
        if isinstance(rule, Rule) and rule.name in rules and _is_rerun(rules[rule.name], rule):
            rules = rules.drop(rule.name)
        _registered = rules.extend(rule)
    return rule


def _is_rerun(old: Rule, new: Rule) -> bool:
    """Whether an atom and its lift have been defined again, as when a notebook cell is rerun."""
    return old.pattern != new.pattern and repr(old.pattern) == repr(new.pattern)


@contextlib.contextmanager
def using(rules: RuleSet | None) -> Iterator[RuleSet]:
    """Compile with other rules inside a `with` block, in this thread or task alone.

    Parameters
    ----------
    rules : rewrite.RuleSet or None
        None keeps the current rules.

    Returns
    -------
    context manager
        It yields the rule set that is in force in the block.

    Examples
    --------
    Dropping a shortcut changes the formulation, and never the answer.

    >>> u = dsp.LocalVariable()
    >>> with rules.using(rules.builtin().drop("find_box")):
    ...     print(f"{dsp.saddle_max(2 * u, [u >= 0, u <= 3]).value:.2f}")
    6.00
    """
    if rules is not None and not isinstance(rules, RuleSet):
        raise TypeError(f"expected a RuleSet, such as rules.current().extend(...), not {rules!r}")
    token = _scoped.set(current() if rules is None else rules)
    try:
        yield current()
    finally:
        _scoped.reset(token)
