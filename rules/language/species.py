"""Telling apart the nonlinear nodes of an expression."""

from enum import Enum, auto

import cvxpy as cp

from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import holds_dsp
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum


class Species(Enum):
    """What a nonlinear node of an expression is to the calculus."""

    PLAIN = auto()
    NESTED = auto()
    PRODUCT = auto()
    SADDLE = auto()
    EXTREMUM = auto()  # an atom with a constant argument is one, over its lift's variables


@Generic
def species(expression: cp.Expression) -> Species:
    return Species.NESTED if holds_dsp(expression) else Species.PLAIN


@species.case
def _product(expression: adapter.Bilinear) -> Species:
    return Species.PRODUCT


@species.case
def _atom(expression: SaddleAtom) -> Species:
    x, y = expression.args[:2]
    return Species.EXTREMUM if x.is_constant() or y.is_constant() else Species.SADDLE


@species.case
def _extremum(expression: Extremum) -> Species:
    return Species.EXTREMUM


def is_infimum(expression: cp.Expression) -> bool:
    if isinstance(expression, Extremum):
        return not expression.maximizes
    return not expression.args[1].is_constant()
