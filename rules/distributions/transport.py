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
from rules.analysis.dependence import spread
from rules.analysis.slices import sliced
from rules.analysis.worst_case import WorstMean
from rules.base import adapter
from rules.base.data import number_of
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import dense, evaluate, nodes, parameters_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import Samples, has_distributions, means
from rules.language.signs import are_apart, function_signs
from rules.shapes.balls import as_weight
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol, entry_of, owner_of, serial_of
from rules.sparse.writer import Writer


class _Loss(NamedTuple):
    """The rows `weights` times atom(A z + b), plus `rest`. No row has two entries of the atom."""

    atom: cp.Expression
    weights: tuple[Affine, Ints]
    slopes: cp.Expression  # A', with a column for each entry of the atom
    forms: cp.Expression  # A z + b, with a line for each sample
    rest: cp.Expression
    ball: Samples
    steady: Extremum | None  # the part of `rest` that is a worst case of what is not random

    def rows(self, means: cp.Expression) -> cp.Expression:
        return Writer([])(read(means).mix(*self.weights)) + self.rest

    def growth(self) -> cp.Expression:
        """By how much each form can grow within the radius."""
        dual = {1: np.inf, 2: 2, np.inf: 1}[self.ball.norm]
        return as_weight(read(self.ball.radius)) * cp.norm(self.slopes, dual, axis=0)


def _free_ball(term: WorstMean, p: float) -> Samples | None:
    """The set, if it is only a Wasserstein ball of order p, about distinct entries of variables."""
    ambiguity, ball = term.ambiguity, term.ambiguity.components
    if not isinstance(ball, Samples) or ball.p != p:
        return None
    is_declared = any(any(v.attributes.values()) for v in ambiguity.random)
    is_narrowed = ambiguity.support or len(ambiguity.moments) != 1 or is_declared
    return None if is_narrowed or ball.columns is None else ball


def _lone_atom(entries: Affine, term: WorstMean) -> Symbol | None:
    """The one uncertain term, if each row has one entry of it, with a weight of at least 0."""
    moving = [symbol for symbol in entries.symbols.values() if term.is_uncertain(symbol)]
    if len(moving) != 1 or not isinstance(atom := moving[0].expression, adapter.Elementwise):
        return None
    weights = entries.matrix(moving)[0]
    if function_signs(weights).get(moving[0].serial) != 1 or not are_apart(weights):
        return None
    is_plain = all(arg.is_constant() for arg in atom.args[1:]) and not has_distributions([atom])
    return moving[0] if is_plain and atom.args[0].shape == atom.shape else None


def _decline_products(entries: Affine, term: WorstMean) -> None:
    """Say so if a decision multiplies a loss that only the closed form takes."""
    products = [
        s.expression for s in entries.functions if isinstance(s.expression, adapter.Bilinear)
    ]
    for loss in nodes(products):
        if isinstance(loss, cp.logistic | cp.huber) and term.local.intersection(
            map(serial_of, loss.variables())
        ):
            term.decline(
                f"A variable multiplies {describe(loss)}, and a Wasserstein ball with no bound on "
                "the support takes that loss only with a constant factor. If the loss holds no "
                "decision, multiply by the `value` of its own saddle_max."
            )


def _loss(term: WorstMean, p: float) -> _Loss | None:
    if (ball := _free_ball(term, p)) is None or not means([term.function]):
        return None
    f, rest = averaged(term)
    entries = sliced(entries := read(f).collected(), term.local) or entries
    if (symbol := _lone_atom(entries, term)) is None:
        _decline_products(entries, term)
        return None
    form, columns = biaffine(flat(symbol.expression.args[0]), term.local), np.asarray(ball.columns)
    if form is None or not np.isin(form.columns, columns).all():
        return None
    order, shape = columns.argsort(), (len(columns), symbol.size)
    places = order[columns[order].searchsorted(form.columns)] + shape[0] * form.rows
    slopes = Writer([])(form.slopes.scatter(places, shape[0] * shape[1]))
    slopes = cp.reshape(slopes, shape, order="F")
    forms = ball.samples @ slopes + _for_each_sample(Writer([])(form.fixed), ball)
    steady = None
    if any(serial_of(v) in term.local for v in rest.variables()):
        the_set = Extremum.of_set(term.ambiguity.bounds, term.ambiguity.steady)
        if (steady := term.worst(rest, the_set)) is None:
            return None
        rest = steady
    rest = rest + Writer([])(entries.without([symbol.serial]))
    return _Loss(symbol.expression, entries.matrix([symbol]), slopes, forms, rest, ball, steady)


def _for_each_sample(line: cp.Expression, ball: Samples) -> cp.Expression:
    if line.size == 1:
        return cp.sum(line)
    return np.ones((ball.number, 1)) @ cp.reshape(line, (1, line.size), order="F")


def _moved(loss: _Loss, values: Values, steps: Callable[[Floats, Floats, float], Floats]) -> Any:
    """The samples, each moved by its step in the direction in which the form grows fastest."""
    ball, parts = loss.ball, (flat(loss.slopes), flat(loss.forms))
    a, forms, samples, weights = (
        dense(evaluate(e, values)) for e in (*parts, ball.samples, ball.weights)
    )
    toward = {
        1: np.sign(a) * (np.arange(len(a)) == np.abs(a).argmax()),
        2: a / (np.linalg.norm(a) or 1),
        np.inf: np.sign(a),
    }[ball.norm]
    lengths = steps(forms, weights, float(evaluate(ball.radius, {})) * bool(a.any()))
    moved, columns = samples + lengths[:, None] * toward, np.asarray(ball.columns)
    points = {v.id: np.zeros((ball.number, v.size)) for v in ball.z.variables()}
    for v in ball.z.variables():
        is_own = owner_of(columns) == serial_of(v)
        points[v.id][:, entry_of(columns[is_own])] = moved[:, is_own]
    return points, weights


@rule
def lipschitz_loss(term: WorstMean) -> Term | None:
    """sup E h(a'z + b) for p = 1  ->  the mean loss + radius * Lipschitz constant * |a|_*

    It needs a ball with no bound on the support, and one such loss in each row.
    """
    loss = _loss(term, 1)
    if loss is None or (found := _steepest(loss.atom)) is None:
        return None
    constant, lowest, highest = found
    others = [a if a.size == 1 else flat(a)[spread(a, loss.atom)] for a in loss.atom.args[1:]]
    others = [_for_each_sample(arg, loss.ball) for arg in others]
    losses = loss.atom.copy([loss.forms, *others])

    def steps(forms: Floats, weights: Floats, radius: float) -> Floats:
        """Only a sample at which the loss is already steepest can use the whole radius."""
        signs = ((forms >= highest) * 1.0 - (forms < lowest)) * (weights > 0)
        if radius and not signs.any():
            raise NotAttained
        return signs * radius / (np.abs(signs) @ weights or 1)

    value = as_weights(loss.ball.weights) @ losses + constant * loss.growth()
    return term.to(loss.rows(value), plan=Known(partial(_moved, loss, steps=steps), loss.steady))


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
    spreads = np.sqrt(number_of(loss.ball.weights))[:, None] * np.ones(loss.forms.shape)
    root = cp.norm(cp.multiply(spreads, loss.forms), 2, axis=0)

    def steps(forms: Floats, weights: Floats, radius: float) -> Floats:
        forms = forms if (weights @ forms**2) else np.ones(len(forms))
        return radius * forms / np.sqrt(weights @ forms**2)

    value = loss.rows(cp.square(root + loss.growth()))
    return term.to(value, plan=Known(partial(_moved, loss, steps=steps), loss.steady))


def as_weights(weights: cp.Expression) -> cp.Expression:
    return weights if weights.is_nonneg() else adapter.nonneg_wrap(weights)
