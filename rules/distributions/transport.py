"""Wasserstein balls without a bound on the support, for a loss of one affine form."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Known, NotAttained
from rules.analysis.averages import averaged
from rules.analysis.biaffine import biaffine
from rules.analysis.counterparts import Values
from rules.analysis.worst_case import WorstMean
from rules.base import adapter
from rules.base.data import number_of
from rules.base.generic import Generic
from rules.base.trees import dense, evaluate, parameters_of
from rules.language.atom import flat
from rules.language.randomness import Samples, has_distributions, means
from rules.shapes.balls import as_weight
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import Kind, Symbol, entry_of, owner_of, serial_of
from rules.sparse.writer import Writer


class _Loss(NamedTuple):
    """weight * atom(a'z + b), with the values of the form at the samples."""

    atom: cp.Expression
    weight: float
    slope: cp.Expression
    forms: cp.Expression
    rest: cp.Expression
    ball: Samples


def _free_ball(term: WorstMean, p: float) -> Samples | None:
    """The set, if it is a Wasserstein ball of order p about one variable, and nothing else."""
    ambiguity, ball = term.ambiguity, term.ambiguity.components
    if not isinstance(ball, Samples) or ball.p != p or not isinstance(ball.z, cp.Variable):
        return None
    is_narrowed = (
        ambiguity.support or len(ambiguity.moments) != 1 or any(ball.z.attributes.values())
    )
    return None if is_narrowed or len(ambiguity.random) > 2 else ball


def _lone_atom(entries: Affine, term: WorstMean) -> tuple[Symbol, float] | None:
    """The one uncertain term, if it is a positive number times an atom of one uncertain scalar."""
    moving = [symbol for symbol in entries.symbols.values() if term.is_uncertain(symbol)]
    if len(moving) != 1 or moving[0].size > 1 or moving[0].kind is not Kind.FUNCTION:
        return None
    atom, weights = moving[0].expression, entries.matrix(moving)[0]
    if len(weights.rows) != 1 or weights.values[0] <= 0 or weights.is_parametric:
        return None
    is_plain = all(arg.is_constant() for arg in atom.args[1:]) and not has_distributions([atom])
    return (moving[0], float(weights.values[0])) if is_plain and atom.args[0].size == 1 else None


def _loss(term: WorstMean, p: float) -> _Loss | None:
    if (
        (ball := _free_ball(term, p)) is None
        or term.function.size > 1
        or not means([term.function])
    ):
        return None
    f, rest = averaged(term)
    entries, is_steady = (
        read(f).collected(),
        any(serial_of(v) in term.local for v in rest.variables()),
    )
    if is_steady or (found := _lone_atom(entries, term)) is None:
        return None
    (symbol, weight), form = found, biaffine(flat(found[0].expression.args[0]), term.local)
    if form is None or (owner_of(form.columns) != serial_of(ball.z)).any():
        return None
    slope = Writer([])(form.slopes.scatter(entry_of(form.columns), ball.z.size))
    forms = ball.samples @ slope + cp.sum(Writer([])(form.fixed))
    rest = rest + Writer([])(entries.without([symbol.serial]))
    return _Loss(symbol.expression, weight, slope, forms, rest, ball)


def _dual_norm(loss: _Loss) -> cp.Expression:
    return as_weight(read(loss.ball.radius)) * cp.norm(
        loss.slope, {1: np.inf, 2: 2, np.inf: 1}[loss.ball.norm]
    )


def _moved(loss: _Loss, values: Values, steps: Callable[[Floats, Floats, float], Floats]) -> Any:
    """The samples, each moved by its step in the direction in which the form grows fastest."""
    ball = loss.ball
    a, forms, samples, weights = (
        dense(evaluate(e, values)) for e in (loss.slope, loss.forms, ball.samples, ball.weights)
    )
    toward = {
        1: np.sign(a) * (np.arange(len(a)) == np.abs(a).argmax()),
        2: a / (np.linalg.norm(a) or 1),
        np.inf: np.sign(a),
    }[ball.norm]
    lengths = steps(forms, weights, float(evaluate(ball.radius, {})) * bool(a.any()))
    return {ball.z.id: samples + lengths[:, None] * toward}, weights


@rule
def lipschitz_loss(term: WorstMean) -> Term | None:
    """sup E h(a'z + b) for p = 1  ->  the mean loss + radius * Lipschitz constant * |a|_*"""
    loss = _loss(term, 1)
    if loss is None or (found := _steepest(loss.atom)) is None:
        return None
    constant, lowest, highest = found
    losses = loss.atom.copy(
        [loss.forms, *[arg if arg.size > 1 else cp.sum(arg) for arg in loss.atom.args[1:]]]
    )

    def steps(forms: Floats, weights: Floats, radius: float) -> Floats:
        """Only a sample at which the loss is already steepest can use the whole radius."""
        signs = ((forms >= highest) * 1.0 - (forms < lowest)) * (weights > 0)
        if radius and not signs.any():
            raise NotAttained
        return signs * radius / (np.abs(signs) @ weights or 1)

    value = as_weights(loss.ball.weights) @ losses + constant * _dual_norm(loss)
    return term.to(loss.weight * value + loss.rest, plan=Known(partial(_moved, loss, steps=steps)))


@Generic
def _steepest(atom: cp.Expression) -> tuple[float, float, float] | None:
    """The largest slope of a loss, which it has below the second number and from the third on."""
    return None


@_steepest.case
def _logistic(atom: cp.logistic) -> tuple[float, float, float] | None:
    return 1.0, -np.inf, np.inf


@_steepest.case
def _absolute(atom: cp.abs) -> tuple[float, float, float] | None:
    return 1.0, 0.0, 0.0


@_steepest.case
def _hinge(atom: cp.maximum) -> tuple[float, float, float] | None:
    return (
        None
        if parameters_of(atom.args[1:])
        else (1.0, -np.inf, max(float(np.sum(arg.value)) for arg in atom.args[1:]))
    )


@_steepest.case
def _huber(atom: cp.huber) -> tuple[float, float, float] | None:
    M = number_of(atom.M)
    return 2 * M, -M, M


@rule
def mean_square(term: WorstMean) -> Term | None:
    """sup E (a'z + b)^2 for p = 2  ->  (the root mean square + radius * |a|_*)^2"""
    loss = _loss(term, 2)
    if loss is None or not isinstance(loss.atom, adapter.Power) or adapter.exponent(loss.atom) != 2:
        return None
    root = cp.norm2(cp.multiply(np.sqrt(number_of(loss.ball.weights)), loss.forms))

    def steps(forms: Floats, weights: Floats, radius: float) -> Floats:
        forms = forms if (weights @ forms**2) else np.ones(len(forms))
        return radius * forms / np.sqrt(weights @ forms**2)

    value = loss.weight * cp.square(root + _dual_norm(loss)) + loss.rest
    return term.to(value, plan=Known(partial(_moved, loss, steps=steps)))


def as_weights(weights: cp.Expression) -> cp.Expression:
    return weights if weights.is_nonneg() else adapter.nonneg_wrap(weights)
