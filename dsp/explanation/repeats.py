"""What the rules repeat for each vertex, sample or row, stated for one of them."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from dsp.explanation.indexing import Index, entry, indices_of, marked, named
from dsp.explanation.matrices import matrix
from dsp.explanation.phrasing import terms_of
from dsp.model.adaptive import adaptive, unpacked
from rules.analysis.averages import averaged
from rules.analysis.biaffine import biaffine
from rules.analysis.counterparts import Counterpart
from rules.analysis.pricing import moments_of
from rules.base.trees import Node, Substitution, unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import Samples
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of, owner_of, serial_of


def supremum(function: cp.Expression, the_set: Extremum, like: Extremum) -> Extremum:
    options = {"is_exact": like.is_exact, "pieces": like.pieces}
    return marked(the_set.over(function), is_reformulated=True, **options)


def at_a_point(node: Extremum, points: Callable[[cp.Variable], Floats]) -> cp.Expression:
    """The function of a supremum at the point k of those that attain it."""
    local = [v for v in node.local_variables if any(v is w for w in variables_of([node.payoff]))]
    k = Index("kl"[any(index.name == "k" for index in indices_of(node))], len(points(local[0])))
    given = {v.id: named(f"{v.name()}_hat", points(v), "the candidates, one a row") for v in local}
    return Substitution.of({key: entry(each, k) for key, each in given.items()})(node.payoff)


def by_row(node: Extremum, rest: Affine) -> cp.Expression | None:
    """The row j of node + rest, for a supremum of a + G u whose rows have unlike, full slopes."""
    local = frozenset(map(serial_of, node.local_variables))
    found = biaffine(flat(node.payoff), local) if node.size > 1 else None
    if found is None or np.bincount(found.rows, minlength=1).max() < 2:
        return None
    j, products, is_alike = Index("j", node.size), [], True
    for u in node.local_variables:
        if len(own := (owner_of(found.columns) == serial_of(u)).nonzero()[0]):
            rows, entries = found.rows[own], entry_of(found.columns[own])
            slopes = found.slopes.take(own).scatter(rows + node.size * entries, node.size * u.size)
            is_full = u.ndim < 2 and len(np.unique(entries)) == u.size
            sign = -1.0 if (slopes.values < 0).all() else 1.0
            if not is_full or (G := matrix(slopes.collected() * sign, (node.size, u.size))) is None:
                return None
            is_alike &= not len(read(G[1:] - G[:-1]).collected().rows)
            products.append(sign * marked(cp.Variable(u.size), whole=G, indices=(j,)) @ flat(u))
    terms = terms_of((found.fixed + rest).collected())
    certain = sum((-1) ** minus * (entry(e, j) if e.size > 1 else e) for minus, e in terms)
    return None if is_alike else certain + node.over(sum(products))


def priced_mean(counterpart: Counterpart) -> Counterpart | None:
    """The result of `expectation_to_rows`, with one row for the sample i or for the support."""
    step = counterpart.steps[-1]
    if step.rule != "expectation_to_rows" or not counterpart.is_exact:
        return None
    term = step.before
    ambiguity, ball = term.ambiguity, term.ambiguity.components  # type: ignore[attr-defined]
    is_plain = isinstance(ball, Samples) and not ambiguity.stays_at_samples
    if ball is not None and not (is_plain and len(ambiguity.weighted) == ball.number):
        return None
    (f, rest), moments = averaged(term), moments_of(ambiguity.moments)  # type: ignore[arg-type]
    support, source = [*ambiguity.support, *moments.lifts], term.source  # type: ignore[attr-defined]
    plain = {}
    for g, value, constraints in moments.each:
        is_symmetric = g.ndim == 2 and g.is_symmetric()
        plain[value.id] = cp.Variable(g.shape, "moment", symmetric=is_symmetric)
        if ball is not None and g is ball.moved:
            price = marked(cp.Variable(name="lambda"), remark=["prices the radius"])
        else:
            price = cp.Variable(g.shape, "Q" if g.ndim == 2 else "q", symmetric=is_symmetric)
            price.remark = ["prices ", *constraints[:1]]
        f, rest = f - flat(price) @ flat(g), rest + flat(price) @ flat(plain[value.id])
    s = marked(
        cp.Variable(() if ball is None else ball.number, "s"), remark=["bounds a worst case"]
    )
    own, total = s, s
    if ball is not None:
        i = Index("i", ball.number)
        move = flat(ball.z) - entry(ball.samples[:, 0] if ball.z.size == 1 else ball.samples, i)
        far = cp.norm(move, ball.norm)
        far = far if ball.p != 2 else cp.sum_squares(move) if ball.norm == 2 else cp.square(far)
        support.append(
            marked(far <= (ball.radius if ball.p == np.inf else ball.moved), title="move")
        )
        own, total = entry(s, i), ball.weights @ s
    random = unique([*ambiguity.random, *variables_of(moments.lifts)])
    unknowns, bounds = [*ambiguity.steady, *plain.values()], [*moments.bounds, *ambiguity.bounds]
    worth = supremum(rest, Extremum.of_set(map(Substitution.of(plain), bounds), unknowns), source)
    row = supremum(f, Extremum.of_set(support, random), source)
    if indices_of(source):
        return None
    return Counterpart(total + (worth if unknowns else rest), (row <= own,))


def whole_rules(roots: list[Node]) -> tuple[Substitution, list[cp.Constraint]]:
    """Gives each decision rule a full matrix of slopes, and the constraints of the masks."""
    found, masks = dict[int, cp.Expression](), []
    for rule in (node for node in all_nodes(roots) if type(node) is adaptive):
        if (parts := unpacked(rule)) is not None:
            mask, slopes, value, old = parts
            found |= {id(rule): value, id(old): slopes[mask.nonzero()]}
            marked(slopes, remark=["the slopes of the decision rule ", rule], origin=old)
            if not mask.all():
                name = slopes.name().removesuffix("slopes") + "mask"
                masks.append(
                    slopes
                    == cp.multiply(named(name, 1.0 * mask, "1 where a slope is allowed"), slopes)
                )
    return Substitution(lambda node: found.get(id(node))), masks
