"""What the current decisions do in given scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dsp.inspection.meanings import refuse_two_meanings
from dsp.inspection.scenarios import by_component, compare_labels, read_scenarios
from dsp.model.robust import ForAll
from dsp.model.variables import LocalVariable
from rewrite import normalize
from rules.base import adapter, registry
from rules.base.errors import DataError
from rules.base.text import describe, listed, shorten, text
from rules.base.trees import (
    Node,
    Substitution,
    dense,
    nodes,
    optimized_inside,
    rebuild,
    variables_of,
)
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen, Components, Expectation, Probability, TailRisk, means
from rules.language.recourse import Recourse
from rules.numeric.batches import Batch
from rules.numeric.nudging import into_domain
from rules.sparse.indices import Floats
from rules.terms.functions import Excess, Verbatim

# A solver's noise in a decision, and in an atom's argument as a share of its largest entry.
_NOISE, _SHARE = 1e-5, 1e-7


def simulate(
    subject: cp.Expression | cp.Constraint,
    scenarios: Mapping[LocalVariable, ArrayLike],
    *,
    component: int | ArrayLike | None = None,
) -> Floats:
    """The value of an expression, or the violation of a constraint, in each of some scenarios.

    The decisions and the Parameters keep their current values. The scenarios need not lie in any
    set. A worst case or an expectation over the given variables stands for its function.

    Parameters
    ----------
    subject : Expression or Constraint
        Any expression of decisions and local variables, or a `for_all`.
    scenarios : dict
        For each local variable of `subject`, an array or a DataFrame with its values along the
        first axis. All have the same number N of scenarios.
    component : int or array_like of int, optional
        For rules made with `per`, the component whose rule applies: one, or one for each scenario.

    Returns
    -------
    numpy.ndarray
        Of shape ``(N,) + subject.shape``. A violation is zero where the constraint holds, and
        infinite outside the domain of one of its atoms.

    Examples
    --------
    >>> stock, demand = cp.Variable(), dsp.LocalVariable()
    >>> enough = dsp.for_all(demand <= stock, dsp.sets.box(demand, 8, 12))
    >>> _ = cp.Problem(cp.Minimize(stock), [enough]).solve()
    >>> dsp.simulate(stock - demand, {demand: [9, 15]}).round(3)
    array([ 3., -3.])
    >>> dsp.simulate(enough, {demand: [9, 15]}).round(3)
    array([0., 3.])
    """
    values, count = read_scenarios(scenarios)
    compare_labels(subject, scenarios, component)
    source = getattr(subject, "source", subject)
    is_equality = isinstance(source, adapter.Equality | cp.Zero)
    function = source.expr if is_equality else _function_of(subject)
    refuse_two_meanings(function, set(values), component)
    parts, is_constraint = by_component(component, count), isinstance(subject, cp.Constraint)
    found: Any = None
    for k, which in parts.items():
        own = values if len(parts) == 1 else {key: lines[which] for key, lines in values.items()}
        fixed = _numbers_in(function, set(values), k)(function)
        _refuse_unreached(fixed, list(scenarios))
        _refuse_wrong_signs(fixed, own)
        at = partial(_lines, values=own, count=len(which), keeps_domains=is_constraint)
        lines = at(fixed)
        if not np.isfinite(lines).all() and (quiet := _without_noise(function)) is not function:
            again = at(_numbers_in(quiet, set(values), k)(quiet))
            lines = np.where(np.isfinite(again) & ~np.isfinite(lines), again, lines)
        if len(parts) == 1:
            found = lines
        else:
            found = np.empty((count, function.size), lines.dtype) if found is None else found
            found[which] = lines
    if is_constraint:
        found = np.abs(found) if is_equality else found.clip(0)
        found[np.isnan(found)] = np.inf  # outside the domain of an atom
    return _shaped(found, function.shape)


def _lines(
    function: cp.Expression, values: dict[int, Floats], count: int, keeps_domains: bool
) -> Floats:
    """A line for each scenario. With `keeps_domains`, an entry outside some domain is NaN."""
    with np.errstate(all="ignore"):
        inside, outside = into_domain(function, _SHARE)  # for the atoms that hold decisions alone
        batch = Batch(values, count, keeps_domains)
        lines = batch(inside)
        if outside.any():
            lines[:, outside] = np.nan if keeps_domains else batch.one_by_one(function)[:, outside]
    return lines


def _without_noise(function: cp.Expression) -> cp.Expression:
    """The function with each decision that is a whole number up to a solver's noise set to that.

    A scenario may multiply the noise, and so take an argument well outside its atom's domain.
    """
    quiet, inside = {}, optimized_inside([function])
    for variable in (v for v in variables_of([function]) if not isinstance(v, LocalVariable)):
        if variable.id not in inside and variable.is_real():
            value = dense(adapter.stored_value(variable))
            gaps = np.abs(value - np.rint(value))
            is_noise = (gaps > 0) & (gaps <= _NOISE * np.abs(value).max().clip(1e-3, 1))
            if is_noise.any():
                quiet[variable.id] = cp.Constant(np.where(is_noise, np.rint(value), value))
    return Substitution.of(quiet)(function) if quiet else function


def _refuse_unreached(function: cp.Expression, given: list[LocalVariable]) -> None:
    """Scenarios that play no part were probably meant for a worst case that has stayed whole."""
    reached = {variable.id for variable in variables_of([function])}
    if not (given := [variable for variable in given if variable.id not in reached]):
        return
    for node in (n for n in nodes([function]) if isinstance(n, Extremum)):
        if others := node.local_variables:
            is_remade = {v.name() for v in given} & {v.name() for v in others}
            raise DataError(
                f"the scenarios of {listed(given, describe)} play no part in {describe(node)}, "
                f"which ranges over {'another ' * bool(is_remade)}{listed(others, describe)}. Give "
                "scenarios for the variables that it was made with, or leave these out."
            )


def _refuse_wrong_signs(function: cp.Expression, values: dict[int, Floats]) -> None:
    """An inner problem's convexity may rest on a declared sign, so its solve enforces that."""
    for node in (n for n in nodes([function]) if isinstance(n, Extremum | Recourse)):
        for variable in (v for v in node.variables() if v.id in values):
            sign = 1 if variable.is_nonneg() else -1 if variable.is_nonpos() else 0
            if sign and (sign * values[variable.id] < -_NOISE).any():
                raise DataError(
                    f"a scenario of {variable.name()} lacks its declared sign, on which "
                    f"{describe(node)} relies. Clip the scenarios, or state the sign as a "
                    "constraint of the set in place of the attribute."
                )


def _shaped(lines: Floats, shape: tuple[int, ...]) -> Floats:
    """An array of `shape` for each scenario, from its entries in column-major order."""
    return lines.reshape(len(lines), *shape[::-1]).transpose(0, *range(len(shape), 0, -1))


def _function_of(subject: Any) -> cp.Expression:
    if isinstance(subject, cp.Expression):
        return subject
    if isinstance(subject, ForAll):
        return subject.expr.payoff
    is_constraint = isinstance(subject, cp.Constraint)
    excess = normalize(Excess(subject), registry.current()) if is_constraint else None
    if not isinstance(excess, Verbatim):
        is_list = isinstance(subject, list | tuple)
        given = "a list. Simulate each item" if is_list else describe(subject)
        raise DataError(
            "simulate takes one expression, one for_all, or one constraint of a kind that for_all "
            f"takes, not {given}."
        )
    return excess.expression


def _numbers_in(
    function: cp.Expression, given: set[int], k: int | None, bound: frozenset[int] = frozenset()
) -> Substitution:
    """What makes a function one of the given variables alone, with numbers for all else.

    `bound` has the local variables and mixtures of the enclosing worst cases that stay whole.
    """
    inside = optimized_inside([function])
    known: dict[int, cp.Expression] = {}

    def replace(node: Node) -> Node | None:
        if isinstance(node, cp.Variable | cp.Parameter):
            is_kept = node.id in given or node.id in inside or node.id in bound
            return node if is_kept else known.setdefault(node.id, _constant(node))
        if not isinstance(node, adapter.ForeignAtom):
            return None
        if isinstance(node, Extremum):
            local = {variable.id for variable in node.local_variables}
            if local & given:
                return substitute(node.payoff)
            local |= {c.key for c in node.constraints if isinstance(c, Components)}
            return rebuild(node, _numbers_in(node.payoff, given, k, bound | local))
        if bound and (not isinstance(node, Chosen) or node.key in bound):
            return None  # a part of a worst case that stays whole
        if isinstance(node, Chosen):
            return substitute(node.args[0])[:, _checked(k, node.args[0].shape[1])]
        if isinstance(node, Expectation | TailRisk) and means(node.args):
            raise DataError(
                f"{describe(means(node.args)[0])} stands inside another mean or a probability, "
                "and has no value in a scenario. Simulate the function with a number in its place."
            )
        if isinstance(node, Expectation):
            return substitute(node.args[0])
        if isinstance(node, TailRisk):
            return cp.max(substitute(node.args[0]))
        if isinstance(node, Probability):
            raise DataError(
                "a probability has no value in a scenario. Simulate the constraint inside it."
            )
        return None

    substitute = Substitution(replace)
    return substitute


def _constant(leaf: cp.Variable | cp.Parameter) -> cp.Constant:
    if isinstance(leaf, LocalVariable) and (subject := getattr(leaf, "helps", None)) is not None:
        raise DataError(
            f"{leaf.name()} is a variable that a ready-made set adds, and has no scenarios. To "
            f"test whether a point is in that set, read its distance: dsp.saddle_min(cp.norm_inf("
            f"{shorten(text(subject), 40)} - point), the_set).value."
        )
    if isinstance(leaf, LocalVariable):
        raise DataError(f"simulate needs scenarios for {leaf.name()} too.")
    if getattr(leaf, "is_second_stage", False):
        raise DataError(
            f"{leaf.name()} is decided in a second stage, anew in each scenario. Simulate the "
            "stage, or for each scenario set the value of the local variable, read the stage's "
            f".value, and then {leaf.name()}.value. To hold it fixed, use that value in its place."
        )
    if (value := adapter.stored_value(leaf)) is None:
        remedy = "Solve the problem first" if isinstance(leaf, cp.Variable) else "Set it"
        raise DataError(f"{leaf.name()} has no value. {remedy}.")
    return cp.Constant(value)


def _checked(k: int | None, count: int) -> int:
    if k is None and count == 1:
        return 0
    if k is None or not -count <= k < count:
        raise DataError(f"a rule has {count} components. Pass component= a number below that.")
    return k
