"""Rows without an expectation, which hold wherever a distribution of the set may put weight."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Replicas
from rules.analysis.counterparts import Values, WorstPoints, points_at, values_of
from rules.analysis.worst_case import WorstMean
from rules.base.trees import nodes
from rules.language.extremum import Extremum
from rules.language.randomness import Expectation, Probability, TailRisk, has_distributions
from rules.sparse.indices import Floats, blocks


@rule
def on_the_support(term: WorstMean) -> Term | None:
    """sup f without an expectation  ->  the largest supremum over the support of a component

    A component without weight does not count. The function must hold no unknown that bounds on
    moments restrict, such as an unknown mean.
    """
    if any(isinstance(n, Expectation | Probability | TailRisk) for n in nodes([term.function])):
        return None
    ambiguity = term.ambiguity
    if ambiguity.restricts_by_moments(term.moving):
        return None
    if has_distributions([term.function]) or not ambiguity.has_one_support:
        return _on_each_component(term)
    plain = Extremum.of_set(
        [*ambiguity.true_support, *ambiguity.bounds], term.source.local_variables
    )
    if (worst := term.worst(term.function, plain)) is None:
        return None
    return term.to(worst, plan=WorstPoints(lambda values, v: points_at(worst, values, [v])))


def _on_each_component(term: WorstMean) -> Term | None:
    ambiguity, size, kept = term.ambiguity, term.function.size, term.ambiguity.weighted
    copies = Replicas(ambiguity, is_priced=False)
    copies.add_parts()
    rows = copies.stack(term.function).take(blocks(kept, size))
    each = term.worst(
        copies.stack.written(rows),
        copies.source(Extremum.of_set(ambiguity.bounds, ambiguity.steady)),
    )
    if each is None:
        return None

    def points(values: Values, variable: cp.Variable) -> Floats:
        best, own = values_of(each, values).reshape(-1, size).argmax(axis=0), np.arange(size)
        found = points_at(each, values, [copies.joint.get(variable.id, variable)])[
            best * size + own
        ]
        return found.reshape(size, -1, variable.size)[
            own, kept[best] * (variable.id in copies.joint)
        ]

    return term.to(
        cp.max(cp.reshape(each, (size, len(kept)), order="F"), axis=1), plan=WorstPoints(points)
    )
