"""A term rewriting engine whose rules are chosen by multiple dispatch."""

from rewrite.driver import normalize
from rewrite.errors import (
    AmbiguityError,
    CycleError,
    RegistrationError,
    RewriteError,
    RuleError,
    StepLimitError,
)
from rewrite.rule import Rule, rule
from rewrite.ruleset import RuleSet
from rewrite.strategies import Strategy, bottom_up, chain, fixed_point, top_down
from rewrite.term import Term, walk
from rewrite.trace import Step, Trace

__all__ = [
    "AmbiguityError",
    "CycleError",
    "RegistrationError",
    "RewriteError",
    "Rule",
    "RuleError",
    "RuleSet",
    "Step",
    "StepLimitError",
    "Strategy",
    "Term",
    "Trace",
    "bottom_up",
    "chain",
    "fixed_point",
    "normalize",
    "rule",
    "top_down",
    "walk",
]
