"""Prices on the moments that a set bounds, which is how a worst mean becomes a worst point."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rules.analysis.ambiguity import Ambiguity
from rules.analysis.biaffine import adding
from rules.analysis.dependence import dependence
from rules.base.curvature import is_affine, is_convex
from rules.base.trees import Substitution, unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum, multiplier
from rules.language.randomness import means, without_means
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import Ints, distinct_pairs, join
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of

# With fewer moments than this, a single row prices them all.
_MANY = 8


class Moment(NamedTuple):
    averaged: cp.Expression  # affine in the random variables and the lifts
    value: cp.Variable
    constraints: list[cp.Constraint]  # those that bound it


class Moments(NamedTuple):
    """Bounds on moments, as bounds on new variables."""

    each: list[Moment]
    lifts: list[cp.Constraint]  # which bound each curved function by a new random variable
    bounds: list[cp.Constraint]
    definitions: list[tuple[cp.Variable, cp.Expression]]  # each such variable with its function


class Priced(NamedTuple):
    """An entry for each row."""

    paid: cp.Expression  # the prices times what is averaged
    worth: cp.Expression  # the prices times the moments


def moments_of(constraints: list[cp.Constraint]) -> Moments:
    found, lifts, definitions = {}, [], []
    for mean in means(constraints):
        g = without_means(mean)
        if not is_affine(g):
            h = cp.Variable(g.shape, name="h")
            h.stands_for = g
            lifts.append(g <= h if is_convex(g) else h <= g)
            definitions.append((h, g))
            g = h
        value = cp.Variable(
            g.shape, name="moment", nonneg=mean.is_nonneg() and not mean.is_nonpos()
        )
        own = [c for c in constraints if any(m is mean for m in means([c]))]
        found[id(mean)] = Moment(g, value, own)
    values = Substitution(lambda node: found[id(node)].value if id(node) in found else None)
    return Moments([*found.values()], lifts, [*map(values, constraints)], definitions)


def priced(moments: Moments) -> Priced:
    """A price on every moment, for a function with one row."""
    prices = [multiplier(m.value.size, m.constraints) for m in moments.each]
    paid = [price @ flat(m.averaged) for price, m in zip(prices, moments.each, strict=True)]
    worth = [price @ flat(m.value) for price, m in zip(prices, moments.each, strict=True)]
    return Priced(_total(paid), _total(worth))


def priced_by_row(moments: Moments, f: cp.Expression, ambiguity: Ambiguity) -> Priced | None:
    """Each row of f prices the moments that the set ties to it. None where `priced` does that.

    f has the terms outside the mean too, since an unknown in them may be tied to a moment.
    """
    sizes = [moment.value.size for moment in moments.each]
    if f.size == 1 and (sum(sizes) < _MANY or ambiguity.components is not None):
        return None
    if ambiguity.components is None and sizes:
        rows, entries = _tied(moments, f, ambiguity)
    else:
        rows, entries = np.divmod(np.arange(f.size * sum(sizes)), max(sum(sizes), 1))
    if f.size == 1 and len(entries) == sum(sizes):
        return None
    paid, worth = list[cp.Expression](), list[cp.Expression]()
    for moment, end in zip(moments.each, np.cumsum(sizes), strict=True):
        places = entries - (end - moment.value.size)
        if len(own := ((places >= 0) & (entries < end)).nonzero()[0]):
            price = multiplier(len(own), moment.constraints)
            for found, factor in ((paid, moment.averaged), (worth, moment.value)):
                products = cp.multiply(price, flat(factor)[places[own]])
                found.append(adding(rows[own], np.arange(len(own)), f.size, products))
    return Priced(_total(paid), _total(worth))


def _tied(moments: Moments, f: cp.Expression, ambiguity: Ambiguity) -> tuple[Ints, Ints]:
    """Each row with each entry of a moment that lies in a part of the set which the row uses."""
    constraints = [*ambiguity.support, *ambiguity.bounds, *moments.lifts, *moments.bounds]
    constraints += [moment.averaged == moment.value for moment in moments.each]
    variables = unique([*ambiguity.random, *ambiguity.steady, *variables_of(constraints)])
    rows, used = dependence(f, frozenset(map(serial_of, variables)))
    columns = np.concatenate([used, *[read(moment.value).columns for moment in moments.each]])
    labels = Uncertainty.of(Extremum.of_set(constraints, variables)).parts(columns)
    rows, parts, _ = distinct_pairs(rows, labels[: len(used)])
    k, entries = join(parts, labels[len(used) :], int(labels.max()) + 1)
    return rows[k], entries


def _total(terms: Sequence[cp.Expression]) -> cp.Expression:
    return sum(terms[1:], terms[0]) if terms else cp.Constant(0)
