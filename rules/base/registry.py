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
    """Make these the built-in rules. Importing the package does, once."""
    global _builtin
    _builtin = rules


def builtin() -> RuleSet:
    """The rules that ship with the library."""
    return _builtin


def current() -> RuleSet:
    """The rule set that a compile started now, in this thread, would use."""
    for rules in (_scoped.get(), _registered):
        if rules is not None:
            return rules
    return builtin()


def register(rule: Rule) -> Rule:
    """Add a rule to the default set of the whole process. It can be used as a decorator."""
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
    """Compile with `rules` inside a `with` block, in this thread or task alone."""
    if rules is not None and not isinstance(rules, RuleSet):
        raise TypeError(f"expected a RuleSet, such as rules.current().extend(...), not {rules!r}")
    token = _scoped.set(current() if rules is None else rules)
    try:
        yield current()
    finally:
        _scoped.reset(token)
