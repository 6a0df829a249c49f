"""Decisions that are affine in the uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dsp.model.inputs import MASK, as_constraints, is_reordered, labels_of, refuse_reordered
from dsp.model.variables import LocalVariable
from rules.analysis.biaffine import adding
from rules.base import adapter
from rules.base.data import as_expression
from rules.base.errors import DataError, warn
from rules.base.text import Speller, describe, spell
from rules.base.trees import dense
from rules.language.randomness import Chosen, Components
from rules.sparse.indices import Ints


class adaptive(adapter.Wrap):
    """A decision that is taken after some uncertainty is seen, and is affine in it.

    Its value is ``base + slopes @ seen``, where `seen` has the n entries of the variables `on`,
    each flattened row by row. The problem chooses `base` and `slopes`.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the decision.
    on : LocalVariable or list of LocalVariable
        What the decision may depend on.
    mask : array_like of bool, optional
        Which of the n entries each entry of the decision may see. It broadcasts to
        ``shape + (n,)``. By default each sees all.
    per : list of Constraint, optional
        A set with `sets.mixture` or `sets.wasserstein` in it. Each of its components or samples
        then has a rule of its own. Any other set is one component, and has one rule.
    groups : sequence, optional
        A label for each component of `per`. Components with one label share a rule, as the
        branches of a scenario tree do until they part.
    name : str, optional
        Its name in messages and in `explain`.

    Examples
    --------
    >>> demand = dsp.LocalVariable()
    >>> order = dsp.adaptive((), demand, name="order")
    >>> met = dsp.for_all(order == 2 * demand + 1, dsp.sets.box(demand, 0, 5))
    >>> _ = cp.Problem(cp.Minimize(0), [met]).solve()
    >>> print(f"{order.base.value:.1f} {order.slopes.value[0]:.1f} {order.at(3).value:.1f}")
    1.0 2.0 7.0
    """

    is_decision_rule = True

    def __init__(
        self,
        shape: int | tuple[int, ...],
        on: LocalVariable | Sequence[LocalVariable],
        *,
        mask: ArrayLike | None = None,
        per: Iterable[cp.Constraint] | None = None,
        groups: Iterable[Hashable] | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(name, str | None):
            raise DataError(f"the name of adaptive must be a string, not {name!r}.")
        self._on, self._name, self._layout = _inputs(on), name, cp.Variable(shape).shape
        self._count = sum(variable.size for variable in self._on)
        starts = np.cumsum([0, *[variable.size for variable in self._on]]).tolist()
        labels = [labels_of(mask, start) for start in starts[:-1]]
        for variable, own in zip(self._on, labels, strict=True):
            refuse_reordered(variable, own, MASK)
        self._rows, self._columns = _seen(mask, (*self._layout, self._count))
        self._mixture = None if per is None else _components(per)
        self._groups = _groups(groups, self._mixture)
        more = () if self._mixture is None else (int(self._groups.max()) + 1,)
        prefix = "" if name is None else f"{name}_"
        self._base = cp.Variable((math.prod(self._layout), *more), name=f"{prefix}base")
        self._base.remark = [f"the base of the decision rule {self.name()}"]
        self._slopes = None
        if len(self._rows):
            self._slopes = cp.Variable((len(self._rows), *more), name=f"{prefix}slopes")
            self._slopes.is_slopes = True
        for variable, own in zip(self._on, labels, strict=True):
            variable.last_mask = own
        key = getattr(self._mixture, "key", 0)
        super().__init__(self._rule(self._on, lambda v: Chosen(self._each(v), key) if more else v))

    @property
    def base(self) -> cp.Expression:
        """The value where all of `on` is zero. With `per`, a first axis runs over components."""
        return self._laid_out(self._base, self._layout)

    @property
    def slopes(self) -> cp.Expression:
        """The slopes, of shape ``shape + (n,)``. With `per`, a first axis runs over components."""
        size, shape = math.prod(self._layout), (*self._layout, self._count)
        if self._slopes is None:
            return self._laid_out(cp.Constant(np.zeros((size * shape[-1], *self._more))), shape)
        places, own = self._rows + size * self._columns, np.arange(len(self._rows))
        ones = sp.csr_array((np.ones(len(own)), (places, own)), (size * shape[-1], len(own)))
        return self._laid_out(ones @ self._slopes, shape)

    @property
    def _more(self) -> tuple[int, ...]:
        return self._base.shape[1:]

    def _each(self, coefficients: cp.Expression) -> cp.Expression:
        """The coefficients with a column for each component, from a column for each group."""
        is_own = (self._groups == np.arange(len(self._groups))).all()
        return coefficients if is_own else coefficients[:, self._groups]

    def _laid_out(self, coefficients: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
        if self._mixture is None:
            return cp.reshape(coefficients, shape, order="F")
        return cp.reshape(self._each(coefficients).T, (len(self._groups), *shape), order="F")

    def at(self, *values: ArrayLike | cp.Expression, component: int | None = None) -> cp.Expression:
        """The decision where each variable of `on` has a given value.

        Parameters
        ----------
        *values : array_like or Expression
            A value for each variable of `on`.
        component : int, optional
            With `per`, the component whose rule is meant.

        Returns
        -------
        Expression
            It is affine in the rule's coefficients, so it may stand in an objective too.

        Examples
        --------
        >>> demand = dsp.LocalVariable()
        >>> order = dsp.adaptive((), demand)
        >>> met = dsp.for_all(order >= demand, dsp.sets.box(demand, 0, 5))
        >>> print(f"{cp.Problem(cp.Minimize(order.at(2)), [met]).solve():.1f}")
        2.0
        """
        given = [as_expression(value, "at") for value in values]
        if len(given) != len(self._on) or not all(map(_fits, given, self._on)):
            shapes = ", ".join(f"{v.name()} of shape {v.shape}" for v in self._on)
            raise DataError(f"at takes a value for each of: {shapes}.")
        for variable, value in zip(self._on, values, strict=True):
            refuse_reordered(variable, labels_of(value), "the value given to at")
        count = len(self._groups)
        k = 0 if component is None and count == 1 else component
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or not -count <= k < count:
            raise DataError(
                f"this rule has {count} components. Pass component= a number below that."
            )
        found = self._rule(given, lambda v: v if self._mixture is None else v[:, self._groups[k]])
        if not any(each.variables() or each.parameters() for each in given):
            found.rule_at = self, [dense(each.value).ravel() for each in given]
        return found

    def _rule(
        self, inputs: Sequence[cp.Expression], own: Callable[[cp.Variable], cp.Expression]
    ) -> cp.Expression:
        value = own(self._base)
        if self._slopes is not None:
            seen = cp.hstack([cp.vec(each, order="C") for each in inputs])[self._columns]
            products = cp.multiply(own(self._slopes), seen)
            value = value + adding(self._rows, np.arange(products.size), value.size, products)
        return cp.reshape(value, self._layout, order="F")

    def validate_arguments(self) -> None:
        pass

    def name(self) -> str:
        return self._name or f"adaptive({', '.join(variable.name() for variable in self._on)})"

    def copy(
        self, args: list[cp.Expression] | None = None, id_objects: Any = None
    ) -> cp.Expression:
        return (args or self.args)[0]


@spell.case
def _spell_rule(node: adaptive, speller: Speller) -> str:
    return node.name()


def _inputs(on: Any) -> list[LocalVariable]:
    variables = list(on) if isinstance(on, list | tuple) else [on]
    for variable in variables or [on]:
        if not isinstance(variable, LocalVariable):
            raise DataError(
                f"adaptive depends on LocalVariables, and {describe(variable)} is not one."
            )
        if variable.is_complex():
            raise DataError(
                f"adaptive cannot depend on the complex {variable.name()}. Make that a + 1j * b "
                "for two real LocalVariables, and pass [a, b]."
            )
    return variables


def _seen(mask: Any, shape: tuple[int, ...]) -> tuple[Ints, ...]:
    """The entry of the rule, and the entry that it sees, of each slope."""
    flags = np.True_ if mask is None else _flags(mask)
    try:
        seen = np.broadcast_to(flags, shape)
    except ValueError:
        raise DataError(
            f"the mask of adaptive must broadcast to {shape}, not have the shape {np.shape(mask)}."
        ) from None
    return seen.reshape(-1, shape[-1], order="F").nonzero()


def _flags(mask: Any) -> Ints:
    """A blank would count as true, and let the rule see what it must not."""
    try:
        if isinstance(mask, cp.Expression) or np.ma.is_masked(mask):
            raise TypeError
        numbers = dense(mask).astype(float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if np.isnan(numbers).any():
        raise DataError(
            "the mask of adaptive must be an array with True or False in every place. Put False "
            "in the blanks of a table, as .fillna(False) does."
        )
    if numbers.ndim == 1 and numbers.max(initial=0) > 1:
        warn("The mask of adaptive is read as True or False for each entry, and not as indices.")
    return numbers != 0


def _groups(labels: Any, mixture: Components | None) -> Ints:
    """For each component, the number of its rule."""
    count = 1 if mixture is None else mixture.number
    if labels is None:
        return np.arange(count)
    if mixture is None:
        raise DataError("groups labels the components of a set. Pass one with a mixture as per=.")
    if isinstance(labels, Mapping | Set) or hasattr(labels, "columns"):
        raise DataError(
            f"groups is read by position, and cannot be a {type(labels).__name__}. Pass a list "
            "with the label of each component in turn, or an array with a row for each."
        )
    known = getattr(mixture, "component_labels", [])
    if hasattr(labels, "reindex") and is_reordered(labels.index, known):
        raise DataError(
            "groups has the row labels of the samples in another order, and is read by position. "
            "Give them one order with .loc or .reindex."
        )
    numbers: dict[Hashable, int] = {}
    try:
        own = (
            _path(each) if isinstance(each, list | tuple | np.ndarray) else each for each in labels
        )
        found = np.array([numbers.setdefault(label, len(numbers)) for label in own])
        has_blank = any(label != label for label in numbers)
    except TypeError:
        found, has_blank = np.empty(0), True
    if len(found) != count or has_blank:
        raise DataError(f"groups must have a label for each of the {count} components of per.")
    return found


def _path(steps: Iterable[Any]) -> tuple[Any, ...]:
    """A row of labels as one. NaN pads a short row, and would equal no other NaN."""
    return tuple(step if step == step else None for step in steps)


def _fits(value: cp.Expression, variable: cp.Variable) -> bool:
    """A vector may stand for a matrix, row by row."""
    mine, theirs = ([n for n in each.shape if n > 1] for each in (value, variable))
    return mine == theirs or (value.size == variable.size and min(len(mine), len(theirs)) < 2)


def _components(the_set: Any) -> Components | None:
    """A set without a mixture has one component."""
    return next((c for c in as_constraints(the_set, "per") if isinstance(c, Components)), None)


def unpacked(rule: adaptive) -> tuple[Ints, cp.Variable, cp.Expression, cp.Variable] | None:
    """A rule's mask, a new variable with every slope, the value in that, and the old slopes."""
    if rule._slopes is None or rule._mixture is not None or rule.ndim > 1:
        return None
    slopes = cp.Variable((*rule.shape, rule._count), name=rule._slopes.name())
    places, mask = (rule._rows, rule._columns)[1 - rule.ndim :], np.zeros(slopes.shape, dtype=bool)
    mask[places] = True
    seen = cp.hstack([cp.vec(variable, order="C") for variable in rule._on])
    value = cp.reshape(rule._base, rule.shape, order="F") + slopes @ seen
    return mask, slopes, value, rule._slopes
