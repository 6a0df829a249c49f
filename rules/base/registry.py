"""Which rules are in force."""

import contextlib
import importlib
import pkgutil
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache

from rewrite import Rule, RuleSet

_scoped: ContextVar[RuleSet | None] = ContextVar("rules", default=None)
_registered: RuleSet | None = None
_lock = threading.Lock()


@cache
def builtin() -> RuleSet:
    """The rules that ship with the library: those defined in its three directories of rules."""
    found: dict[Rule, None] = {}
    for name in ("calculus", "atoms", "duality"):
        package = importlib.import_module(f"rules.{name}")
        for entry in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            module = importlib.import_module(entry.name)
            found.update((item, None) for item in vars(module).values() if isinstance(item, Rule))
    return RuleSet(found)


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
