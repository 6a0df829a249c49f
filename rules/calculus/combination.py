"""Reading an expression as a combination of atoms, and setting the atoms apart."""

from collections import defaultdict

from rewrite import Term, rule
from rules.analysis.worst_case import supremum_of
from rules.atoms.inner import inner
from rules.atoms.saddle_inner import saddle_inner
from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.trees import fingerprint
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum
from rules.language.signs import WeightTable
from rules.language.species import Species, is_infimum, species
from rules.sparse.reader import read_in_turn
from rules.sparse.runs import SHORTEST_RUN
from rules.terms.functions import (
    Argument,
    Combination,
    Dual,
    Extrema,
    Given,
    Linear,
    Nested,
    Payoff,
    Product,
    Saddle,
    Scale,
    Structure,
    Use,
    Weights,
    add,
)


@rule
def read_payoff(term: Payoff) -> Term:
    """An expression  ->  a sparse affine function of its variables and its nonlinear nodes"""
    return Combination(read_in_turn(term.expression), term.use)


@rule(shortcut=True)
def lone_atom(term: Payoff, atom: SaddleAtom) -> Term | None:
    """A payoff that is one saddle atom  ->  that atom"""
    return saddle(atom) if species(atom) is Species.SADDLE else None


@rule(shortcut=True)
def merge_atoms(term: Payoff, total: adapter.AddExpression | adapter.NegExpression) -> Term | None:
    """inner(F, G) + inner(F, H)  ->  inner(F, G + H) before either is lifted; saddle_inner too"""
    negated = isinstance(total, adapter.NegExpression)
    total = total.args[0] if negated else total
    if not isinstance(total, adapter.AddExpression) or len(total.args) < SHORTEST_RUN:
        return None
    alike, rest = defaultdict(list), []
    for part in total.args:
        if type(part) in (inner, saddle_inner) and _adds_in_second(part):
            alike[part.is_bilinear(), fingerprint(part.args[0]), part.args[1].shape].append(part)
        else:
            rest.append(part)
    if len(alike) + len(rest) == len(total.args):
        return None
    for first, *others in alike.values():
        seconds = [atom.args[1] for atom in (first, *others)]
        rest.append(
            first.copy([first.args[0], adapter.AddExpression(seconds)]) if others else first
        )
    merged = rest[0] if len(rest) == 1 else adapter.AddExpression(rest)
    return Payoff(-merged if negated else merged, term.use)


def _adds_in_second(atom: inner) -> bool:
    """Whether a sum of such atoms has no domain that the merged atom would lose."""
    F, G = atom.args
    return is_affine(G) and not (F.is_constant() or G.is_constant() or atom.restrictions(F, G))


@rule(shortcut=True)
def lone_extremum(term: Combination) -> Term | None:
    """A combination that is one saddle_max  ->  the dual of its supremum"""
    function = term.function
    if function.size > 1 or len(function.symbols) != 1 or function.factors is not None:
        return None
    (symbol,) = function.symbols.values()
    extremum = symbol.expression
    if not (isinstance(extremum, Extremum) and extremum.maximizes and symbol.size == 1):
        return None
    whole = function.values.tolist() == [1] and function.columns[0] != 0
    return Dual(supremum_of(extremum)) if whole else None


@rule
def conic_combination(term: Combination) -> Term:
    """l + sum_k W_k f_k  ->  a sum with one scaled term for each saddle atom, product or extremum

    Plain convex and concave atoms stay in l, for CVXPY.
    """
    function = term.function
    found = {symbol: species(symbol.expression) for symbol in function.functions}
    found = {symbol: kind for symbol, kind in found.items() if kind is not Species.PLAIN}
    if not found:
        return Linear(function)
    rest = function.without({symbol.serial for symbol in found})
    parts: list[Term] = [Linear(rest)] if len(rest.rows) or rest.symbols else []
    weights = WeightTable(function, found, term.use)
    extrema = defaultdict(list)
    for symbol, kind in found.items():
        if kind is Species.EXTREMUM:
            extrema[weights.is_negative(symbol) != is_infimum(symbol.expression)].append(symbol)
        elif kind is Species.SADDLE:
            parts += [_scale(row, saddle(symbol.expression)) for row in weights.by_row(symbol)]
        else:
            part = (Product if kind is Species.PRODUCT else Nested)(symbol.expression)
            parts.append(Scale(weights.of(symbol), part))
    for negative, symbols in extrema.items():
        # The maximizer's extrema bring domains, which must not spread to each other's rows.
        for stack in [[s] for s in symbols] if negative and function.size > 1 else [symbols]:
            dual = Dual(Extrema(tuple(symbol.expression for symbol in stack)))
            parts.append(Scale(weights.of_suprema(stack, negative), dual))
    return add(parts)


def saddle(atom: SaddleAtom) -> Saddle:
    x, y = (
        Given(arg) if is_affine(arg) else Argument(Structure(fingerprint(arg), arg))
        for arg in atom.args[:2]
    )
    return Saddle(atom, x, y, Use())


def _scale(weights: Weights, part: Term) -> Term:
    matrix = weights.matrix
    one = matrix.size == 1 and matrix.factors is None and matrix.values.tolist() == [1]
    return part if one else Scale(weights, part)
