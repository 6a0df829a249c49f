"""The rules of DSP for an expression: which variables it is convex in, and which concave."""

from collections.abc import Iterator

import cvxpy as cp

from rules.base import adapter
from rules.base.curvature import is_affine, is_concave, is_convex, is_dcp
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import IS_VARIABLE, Classes, Node, fingerprint, variables_of
from rules.language.atom import DECREASING, INCREASING, SaddleAtom
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting, Fault, Role, Tie
from rules.language.extremum import Extremum
from rules.language.signs import function_signs
from rules.language.species import Species, species
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, opaque

BOTH_ROLES = "A saddle function is convex in one set of variables and concave in the others."

_IS_MATMUL = Classes(adapter.MulExpression)
_IS_LINEAR = Classes(
    adapter.Leaf
    | adapter.AddExpression
    | adapter.NegExpression
    | adapter.MulExpression
    | adapter.Sum
    | cp.cumsum
    | adapter.Wrap
    | adapter.Selection
)


class _TermReader(Reader):
    """Leaves an inner product with a constant whole, because it hints at a role."""

    def visit(self, expression: cp.Expression) -> Affine:
        whole = isinstance(expression, SaddleAtom) and not expression.is_constant()
        return opaque(expression, self) if whole else super().visit(expression)


def analyze(expression: cp.Expression, casting: Casting, within_extremum: bool = False) -> Casting:
    """Add what an expression says of its variables' roles.

    Within an extremum the local variables tell the players apart, so a product of affine
    expressions needs no `inner`, and an `inner` may have its arguments either way round.
    """
    with adapter.parameters_as_constants():
        if expression.is_complex():
            casting.refuse(f"{describe(expression)} is complex. A payoff must be real.", expression)
        for node, sign in _terms(expression, within_extremum):
            kind = species(node)
            if isinstance(node, SaddleAtom):
                _atom(node, sign, casting, within_extremum)
            elif kind is Species.PRODUCT and within_extremum and all(map(is_affine, node.args)):
                casting.ties.append(Tie(node.args[0].variables(), node.args[1].variables(), node))
            else:
                _function(node, sign, casting)
    return casting


def _terms(
    expression: cp.Expression, within_extremum: bool
) -> Iterator[tuple[cp.Expression, int | None]]:
    """The nonlinear nodes, each with the sign of its weights: 1, -1, 0, or None for unknown.

    Weights are multiplied out only where their signs matter and are not plain to see.
    """
    stack = [(expression, 1)]
    while stack:
        node, sign = stack.pop()
        if isinstance(node, SaddleAtom) and variables_of([node]):
            yield node, sign
        elif isinstance(node, adapter.AddExpression | adapter.NegExpression):
            sign = -sign if isinstance(node, adapter.NegExpression) else sign
            stack += [(arg, sign) for arg in reversed(node.args)]
        elif within_extremum and (found := _products(node)) is not None:
            yield from ((product, None) for product in found)
        else:
            function = _TermReader()(node)
            signs = function_signs(function.collected()) if function.functions else {}
            for symbol in function.functions:
                own = signs.get(symbol.serial, 0)
                yield symbol.expression, own and own * sign


def _products(expression: cp.Expression) -> list[cp.Expression] | None:
    """The products of variables in an expression, or None if it has any other nonlinear node."""
    found, seen, stack = [], set(), [expression]
    while stack:
        if id(node := stack.pop()) in seen:
            continue
        seen.add(id(node))
        if _IS_MATMUL[type(node)] and not any(map(_is_constant, node.args)):
            found.append(node)
        elif _IS_LINEAR[type(node)]:
            stack += reversed(node.args)
        else:
            return None
    return found


def _is_constant(node: cp.Expression) -> bool:
    return type(node) is cp.Constant or (not IS_VARIABLE[type(node)] and node.is_constant())


def _atom(atom: SaddleAtom, sign: int | None, casting: Casting, within_extremum: bool) -> None:
    x, y = (variables_of([arg]) for arg in atom.args[:2])
    if not atom.is_bilinear() and (fault := argument_fault(atom)):
        casting.refuse(*fault)
    factor = ", which has a negative factor" if sign == -1 else ""
    places = [
        (x, (sign or 1) * MINIMIZER, f"it is in the first argument of {{}}{factor}"),
        (y, (sign or 1) * MAXIMIZER, f"it is in the second argument of {{}}{factor}"),
    ]
    if sign == 0 or (atom.is_bilinear() and (sign is None or within_extremum or not (x and y))):
        if (x and y) or not atom.is_bilinear():
            casting.ties.append(Tie(x, y, atom))
        if sign is not None and ((x and y) or not within_extremum):
            casting.hints += [
                Role(v, player, why, atom) for side, player, why in places for v in side
            ]
    elif sign is None:
        casting.refuse(*_unsigned(atom))
    else:
        for variables, player, why in places:
            casting.give(variables, player, why, atom)


def _function(node: cp.Expression, sign: int | None, casting: Casting) -> None:
    convex = is_convex(node)
    if not (convex or is_concave(node)):
        casting.refuse(*curvature_fault(node, may_pair=True))
    elif is_affine(node):
        return
    elif sign is None:
        casting.refuse(*_unsigned(node))
    elif sign == 0:
        casting.ties.append(Tie(node.variables(), [], node))
    else:
        word, player = ("convex", MINIMIZER) if convex else ("concave", MAXIMIZER)
        factor = " and has a negative factor" if sign < 0 else ""
        casting.give(
            node.variables(), player * sign, f"it is in {{}}, which is {word}{factor}", node
        )


def _unsigned(node: cp.Expression) -> Fault:
    names = ", ".join(variable.name() for variable in node.variables())
    return Fault(
        f"{describe(node)} has a factor of unknown or mixed sign, which leaves the roles of "
        f"{names} open. Give the factor one sign, as with cp.Parameter(nonneg=True).",
        node,
    )


def argument_fault(atom: SaddleAtom) -> Fault | None:
    """Why the atom is not convex in its first argument's variables and concave in its second's."""
    for place, argument, slope in zip(
        ("first", "second"), atom.args, atom.monotonicity(), strict=False
    ):
        if is_affine(argument):
            continue
        convex = is_convex(argument)
        if not (convex or is_concave(argument)):
            return curvature_fault(argument)
        rising = INCREASING if place == "first" else DECREASING
        allowed = {rising: "affine or convex", -rising: "affine or concave"}.get(slope, "affine")
        if slope != (rising if convex else -rising):
            trend = {INCREASING: "increasing", DECREASING: "decreasing"}.get(
                slope, "not known to be monotone"
            )
            advice = (
                "" if slope else " Where that depends on a sign, declare it, as with nonneg=True."
            )
            return Fault(
                f"the {place} argument of {describe(atom)} must be {allowed}, because the atom is "
                f"{trend} in it, but {describe(argument)} is {argument.curvature.lower()}.{advice}",
                atom,
            )
    if not all(map(is_affine, atom.args[:2])):
        for restriction in atom.own_domain():
            if not restriction.is_dcp():
                return Fault(
                    f"{describe(atom)} is defined only where {describe(restriction)}, which is not "
                    "a convex set. Make that argument affine.",
                    atom,
                )
    return None


def curvature_fault(node: Node, may_pair: bool = False) -> Fault:
    """Why an expression is neither convex nor concave, told at the deepest node that is not.

    With `may_pair`, the expression is a term of a saddle function, where `inner` could stand.
    """
    top = node
    while not isinstance(node, Extremum):
        unknown = (
            a
            for a in node.args
            if isinstance(a, cp.Expression) and not (a.is_convex() or a.is_concave())
        )
        if (deeper := next(unknown, None)) is None:
            break
        node = deeper
    return _own_fault(node, may_pair and node is top)


@Generic
def _own_fault(node: Node, may_pair: bool) -> Fault:
    """Why a node has no curvature although each of its arguments has one."""
    parts = "; ".join(
        f"{describe(a)} is {a.curvature.lower()} with {a.sign.lower()} sign"
        for a in node.args
        if isinstance(a, cp.Expression)
    )
    return Fault(
        f"{describe(node)} breaks the DCP composition rule, and is neither convex nor concave "
        f"({parts}). Rewrite it, or declare the signs that its curvature depends on.",
        node,
    )


@_own_fault.case
def _extremum_fault(node: Extremum, may_pair: bool) -> Fault:
    return node.fault()


@_own_fault.case
def _atom_fault(node: SaddleAtom, may_pair: bool) -> Fault:
    return argument_fault(node) or Fault(
        f"{describe(node)} is a saddle function, and is neither convex nor concave. It may "
        "only be added and scaled, inside saddle_max, saddle_min, for_all or MinimizeMaximize.",
        node,
    )


@_own_fault.case
def _quotient_fault(node: adapter.DivExpression, may_pair: bool) -> Fault:
    if node.args[1].is_constant():
        return _own_fault.default(node, may_pair)
    return Fault(
        f"{describe(node)} divides by a variable. Where {describe(node.args[1])} is always "
        "positive, multiply both sides of the constraint by it, which keeps its meaning.",
        node,
    )


@_own_fault.case
def _product_fault(node: adapter.Bilinear, may_pair: bool) -> Fault:
    if any(arg.is_constant() for arg in node.args):
        return _own_fault.default(node, may_pair)
    left, right = (describe(arg)[1:-1] for arg in node.args)
    first, second = ({v.id for v in arg.variables()} for arg in node.args)
    if fingerprint(node.args[0]) == fingerprint(node.args[1]):
        atom = "square" if isinstance(node, cp.multiply) else "sum_squares"
        advice = f"Write cp.{atom}({left})."
    elif first & second:
        advice = (
            "Write x'Px as cp.quad_form(x, P) for a constant P, and x'Yx as "
            "dsp.saddle_quad_form(x, Y) for the other player's Y."
        )
    elif not may_pair:
        advice = (
            "A product of the two players' variables may only be added and scaled, inside "
            "saddle_max, saddle_min or for_all. It cannot stand in a set or in this atom."
        )
    elif node.size > 1 and not isinstance(node, cp.multiply):
        advice = "Write x'Yx as dsp.saddle_quad_form(x, Y), and other products with dsp.inner."
    elif all(map(is_affine, node.args)):
        advice = (
            f"Write dsp.inner({left}, {right}) if the minimizer has `{left}`, and "
            f"dsp.inner({right}, {left}) if the maximizer has."
        )
    else:
        advice = "Write dsp.saddle_inner(F, G), for the minimizer's convex F and a concave G."
    return Fault(f"{describe(node)} multiplies variables. {advice}", node)


def constraint_fault(constraint: cp.Constraint) -> Fault | None:
    """Why a constraint is not DCP."""
    if is_dcp(constraint):
        return None
    for arg in constraint.args:
        if isinstance(arg, cp.Constraint):  # as in a component of a mixture
            if fault := constraint_fault(arg):
                return fault
        elif not (arg.is_convex() or arg.is_concave()):
            return curvature_fault(arg)
    sides = " and ".join(f"{describe(a)} is {a.curvature.lower()}" for a in constraint.args)
    return Fault(
        f"the constraint {describe(constraint)} is not convex: {sides}. Write convex <= concave, "
        "or affine == affine.",
        constraint,
    )


def roles_of(expression: cp.Expression) -> Casting:
    """The roles in an expression taken alone."""
    casting = analyze(expression, Casting(BOTH_ROLES))
    casting.settle()
    return casting
