"""The mathematics of disciplined saddle programming as rewrite rules, and how to extend it."""

from rewrite import Term, rule
from rules import shapes
from rules.analysis.worst_case import WorstCase
from rules.base.errors import CheckError
from rules.base.registry import builtin, current, register, ship, using
from rules.discovery import discover
from rules.language.atom import DECREASING, INCREASING, NONMONOTONE, SaddleAtom, flat, sign_of
from rules.language.lift import Lift
from rules.sparse.affine import Affine
from rules.sparse.reader import read
from rules.terms.cones import ConvexSet, Exponential, Nonnegative, OneNorm, SecondOrder, Zero
from rules.terms.forms import Support
from rules.terms.functions import Payoff
from rules.terms.regions import Condition, Member, Sublevel, Superlevel
from rules.tools.checking import check_rule

__all__ = [
    "DECREASING",
    "INCREASING",
    "NONMONOTONE",
    "Affine",
    "CheckError",
    "Condition",
    "ConvexSet",
    "Exponential",
    "Lift",
    "Member",
    "Nonnegative",
    "OneNorm",
    "Payoff",
    "SaddleAtom",
    "SecondOrder",
    "Sublevel",
    "Superlevel",
    "Support",
    "Term",
    "WorstCase",
    "Zero",
    "builtin",
    "check_rule",
    "current",
    "flat",
    "read",
    "register",
    "rule",
    "shapes",
    "sign_of",
    "using",
]

ship(discover())
