"""A variance as the thing to bound or to minimize."""

from typing import NoReturn

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Known, Plan
from rules.analysis.averages import is_concave_choice
from rules.analysis.biaffine import biaffine, curvature_in
from rules.analysis.counterparts import Values
from rules.analysis.worst_case import WorstMean, counterpart_of
from rules.base import adapter
from rules.base.errors import DSPError
from rules.base.text import describe
from rules.base.trees import Node, Substitution, nodes
from rules.language.atom import flat
from rules.language.randomness import Expectation, means, without_means
from rules.language.signs import function_signs
from rules.sparse.affine import is_among
from rules.sparse.indices import distinct_pairs
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of


@rule
def variance_about_a_decision(term: WorstMean) -> Term | None:
    """sup E (f - E f)^2  ->  inf sup E (f - m)^2 over a new decision m

    It needs an f that is affine in the random variables, and a positive weight on the square.
    Sums of squares and quadratic forms are taken likewise. It is exact where the weights of a
    mixture, and the unknowns in bounds on moments, are real and the rest is concave in them.
    """
    if not (squares := centred_squares(term)):
        return None
    if not _are_added(squares, term):
        return term.decline(
            f"The variance with {describe(squares[0])} has a factor that is a decision or is not "
            "positive, is in several rows, or stands in an atom. There, the mean inside another "
            "must be known: fix it with an equality. A variance that is only added to several "
            "rows may instead have a for_all for each."
        )
    is_exact = is_concave_choice(term, term.ambiguity.restricted(with_weights=True), "A variance")
    about = {
        id(node): node.copy([_about_a_decision(node.args[0]), *node.args[1:]]) for node in squares
    }
    if (worst := term.worst(Substitution(lambda n: about.get(id(n)))(term.function))) is None:
        return None
    plan = getattr(counterpart_of(worst), "plan", None)
    return term.to(worst, exact=is_exact, plan=plan if isinstance(plan, Plan) else Known(_unknown))


def centred_squares(term: WorstMean) -> list[cp.Expression]:
    """The squares in the function whose means are variances."""
    inside = nodes(arg for mean in means([term.function]) for arg in mean.args)
    return [node for node in inside if _is_square(node) and _is_centred(node.args[0], term)]


def _unknown(values: Values) -> NoReturn:
    raise DSPError("a worst distribution is not known for a variance, only the worst value.")


def _is_square(node: Node) -> bool:
    if isinstance(node, adapter.Power):
        return adapter.exponent(node) == 2
    is_form = isinstance(node, adapter.quad_over_lin | adapter.QuadForm)
    return is_form and node.args[1].is_constant() and node.is_atom_convex()


def _is_centred(deviation: cp.Expression, term: WorstMean) -> bool:
    """Whether it is something less its mean: its means are only added, and without them it is 0."""
    stand_ins = {id(mean): cp.Variable(mean.shape) for mean in means([deviation])}
    outline = Substitution(lambda node: stand_ins.get(id(node)))(deviation)
    if not stand_ins or not curvature_in(outline, [*stand_ins.values(), *term.moving]).is_affine():
        return False
    found = biaffine(flat(without_means(deviation)), term.local)
    if found is None:
        return False
    rows, _, places = distinct_pairs(found.rows, found.columns)
    parts = found.fixed, found.slopes.scatter(places, len(rows))
    return not any(len(part.collected().rows) for part in parts)


def _are_added(squares: list[cp.Expression], term: WorstMean) -> bool:
    """Whether each entry is added to one row, so that its best centre is best for that row."""
    stand_ins = {id(node): cp.Variable(node.shape) for node in squares}
    outline = Substitution(lambda node: stand_ins.get(id(node)))(term.function)
    rows, serials = read(without_means(outline)).collected(), [*map(serial_of, stand_ins.values())]
    if any(not symbol.variables.isdisjoint(serials) for symbol in rows.functions):
        return False
    own = rows.pick(is_among(rows.columns, serials))
    users = distinct_pairs(own.rows, own.columns)[1]
    return set(function_signs(own).values()) == {1} and len(np.unique(users)) == len(users)


def _about_a_decision(deviation: cp.Expression) -> cp.Expression:
    zeros = Substitution(
        lambda n: cp.Constant(np.zeros(n.shape)) if isinstance(n, Expectation) else None
    )
    return zeros(deviation) - cp.Variable(deviation.shape, name="centre")
