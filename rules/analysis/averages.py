"""Reading a function as the mean of something, plus what is not random."""

import cvxpy as cp
import numpy as np

from rules.analysis.biaffine import curvature_in
from rules.analysis.preference import Declined
from rules.analysis.worst_case import WorstMean
from rules.base.trees import Substitution, nodes, variables_of
from rules.language.atom import flat
from rules.language.randomness import Chosen, TailRisk, has_distributions, means, without_means
from rules.shapes.lattices import is_whole
from rules.sparse.affine import is_among
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.sparse.writer import Writer


def averaged(term: WorstMean) -> tuple[cp.Expression, cp.Expression]:
    """The f and the r with function = E f + r, where r holds nothing random."""
    found = means([term.function])
    stand_ins = {id(mean): cp.Variable(mean.shape) for mean in found}
    outline = Substitution(lambda node: stand_ins.get(id(node)))(term.function)
    random = {variable.id for variable in term.ambiguity.random}
    if not found and not has_distributions([outline]):
        if any(variable.id in random for variable in term.moving):
            raise Declined(
                "A row without an expectation holds both a random variable and an unknown that "
                "bounds on moments restrict, such as a mean. Give numbers for that unknown."
            )
        return cp.Constant(np.zeros(term.function.size)), flat(term.function)
    if any(isinstance(node, Chosen) for node in nodes([outline])):
        raise Declined(
            "A rule made with per= is random, but stands outside the expectation. Put it under "
            "dsp.expectation too."
        )
    if means([outline]):
        raise Declined(
            "An expectation cannot stand inside partial_optimize. State the inner problem's "
            "variables and constraints in the outer one."
        )
    if isinstance(term.function, TailRisk):  # the rules for chances give their own reasons
        raise Declined
    if has_distributions([outline]):
        raise Declined(
            "A probability stands alone, as in for_all(probability(c) >= level, the_set)."
        )
    entries = read(outline)
    serials = set(map(serial_of, stand_ins.values()))
    under = [n for n, symbol in entries.symbols.items() if symbol.variables & serials]
    inside = Writer([])(entries.pick(is_among(entries.columns, under)))
    steady = {variable.id for variable in term.ambiguity.steady}
    beside = [v for v in variables_of([inside]) if v.id in steady]
    given = {stand_ins[id(mean)].id: without_means(mean) for mean in found}
    is_added = curvature_in(inside, [*stand_ins.values(), *beside]).is_affine()
    if not is_added or any(v.id in steady for v in variables_of(given.values())):
        raise Declined(
            "Expectations may be added, and multiplied by constants or decisions, but not by "
            "weights or inside atoms."
        )
    rest = Writer([])(entries.without(under))
    if not beside:
        return Substitution.of(given)(inside), rest
    # A product such as (E z + u) x has a part under the mean, and a part that is not random.
    no_means, no_steady = (
        {v.id: cp.Constant(np.zeros(v.shape)) for v in each}
        for each in (stand_ins.values(), beside)
    )
    f = Substitution.of(given | no_steady)(inside) - Substitution.of(no_means | no_steady)(inside)
    return f, rest + Substitution.of(no_means)(inside)


def is_concave_choice(term: WorstMean, constraints: list[cp.Constraint], subject: str) -> bool:
    """Whether the unknowns of some constraints are real, and the function is concave in them.

    One price, or one centre, is then best for all their values. Otherwise it gives a safe bound,
    and a term that must be exact is declined.
    """
    steady = {variable.id for variable in term.ambiguity.steady}
    held = ([v for v in variables_of([s.expression]) if v.id in steady] for s in term.uncertain)
    ties = [cp.hstack([*map(flat, each)]) <= 0 for each in held if len(each) > 1]
    unknowns = term.ambiguity.tied_to_moments(constraints, ties)
    whole = [*filter(is_whole, unknowns)]
    if not whole and term.is_convex_in(unknowns, -1):
        return True
    if term.is_exact:
        names = ", ".join(variable.name() for variable in whole or unknowns)
        need = "the unknowns are not integers" if whole else "the function is concave in them"
        raise Declined(f"{subject} with the unknown {names}: that is exact only where {need}.")
    return False
