"""An expectation inside another."""

import cvxpy as cp

from rewrite import Term, rule
from rules.analysis.biaffine import curvature_in
from rules.analysis.dependence import dependence
from rules.analysis.preference import Declined
from rules.analysis.stacks import Stacker
from rules.analysis.worst_case import WorstMean
from rules.base import adapter
from rules.base.errors import ValuesNeeded
from rules.base.text import describe
from rules.base.trees import Node, Substitution
from rules.distributions.variances import centred_squares
from rules.language.extremum import Extremum
from rules.language.randomness import (
    Expectation,
    Mixture,
    TailRisk,
    has_distributions,
    means,
    without_means,
)
from rules.shapes.kinds import Point, Unsettled
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import distinct
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of


@rule
def inner_means(term: WorstMean) -> Term | None:
    """E f(z, E g(z))  ->  E f(z, g(m)), for an affine g, where the set says that E z = m

    An inner mean that is only added, with a certain factor, needs no such m: E (f + E g) is
    E (f + g). Within a component of a mixture, m is that component's.
    """
    if not term.has_inner_means:
        return None
    shared = [c for c in term.source.constraints if not isinstance(c, Mixture)]
    everywhere, support = (
        _flattening(term, shared),
        [c for c in shared if not has_distributions([c])],
    )

    def flattened(constraint: cp.Constraint) -> cp.Constraint:
        if not isinstance(constraint, Mixture):
            return everywhere(constraint)
        parts = [[*map(_flattening(term, [*support, *part]), part)] for part in constraint.parts]
        return Mixture(parts, constraint.weights, constraint.key)

    source = term.source.over(cp.Constant(0))
    source.constraints, source.pieces = [*map(flattened, source.constraints)], term.source.pieces
    result = term.replace(function=everywhere(term.function), source=source)
    if result is term or result.has_inner_means:
        return term.decline(
            "An expectation stands inside partial_optimize, within another. If the set fixes the "
            "inner one, write its value there."
        )
    return result


def _flattening(term: WorstMean, known: list[cp.Constraint]) -> Substitution:
    def replace(node: Node) -> Node | None:
        if isinstance(node, TailRisk):
            values = {id(m): _value(substitute(m), known, term) for m in means(node.args)}
            return Substitution(lambda n: values.get(id(n)))(node)
        if not isinstance(node, Expectation):
            return node if isinstance(node, Extremum) else None
        if not (inner := means(node.args)):
            return node
        flat_ = {id(mean): substitute(mean) for mean in inner}
        found = {
            id(mean): flat_[id(mean)].args[0]
            if _is_added(mean, node, term)
            else _value(flat_[id(mean)], known, term)
            for mean in inner
        }
        return Expectation(Substitution(lambda n: found.get(id(n)))(node.args[0]))

    substitute = Substitution(replace)
    return substitute


def _is_added(mean: Expectation, outer: Expectation, term: WorstMean) -> bool:
    m = cp.Variable(mean.shape)
    outline = Substitution(lambda node: m if node is mean else None)(outer.args[0])
    users = [s for s in read(outline).functions if serial_of(m) in s.variables]
    is_certain = not any(term.is_uncertain(s) or has_distributions([s.expression]) for s in users)
    return is_certain and all(curvature_in(s.expression, [m]).is_affine() for s in users)


def _value(mean: Expectation, known: list[cp.Constraint], term: WorstMean) -> cp.Expression:
    """The equalities on affine means and on the support hold at the mean of z."""
    (g,), local = mean.args, term.source.local_variables
    equalities = [
        without_means(c) for c in known if isinstance(c, adapter.Equality | cp.Zero) and _is_flat(c)
    ]
    columns = distinct(dependence(g, term.local)[1])[0]
    shape = Uncertainty.of(Extremum.of_set(equalities, local)).known(columns).shape
    is_affine = not has_distributions([g]) and curvature_in(g, local).is_affine()
    if is_affine and isinstance(shape, Unsettled):
        raise ValuesNeeded(shape.parameters)
    if not is_affine or not isinstance(shape, Point):
        if centred_squares(term):  # the rule for variances goes on, or gives its own reason
            raise Declined
        raise Declined(
            f"{describe(mean)} stands inside another expectation, and the set does not fix its "
            "value. If the mean is known, say so with an equality. With a number or a new decision "
            "in its place, the deviation is taken from that point and not from the mean."
        )
    stacker = Stacker(local, columns, shape.center[None])
    return cp.reshape(stacker.written(stacker(g)), g.shape, order="F")


def _is_flat(equality: cp.Constraint) -> bool:
    return not any(means(mean.args) for mean in means([equality]))
