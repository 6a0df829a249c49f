"""Variables that belong to an extremum."""

from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import scipy.sparse as sp

from rules.base import adapter


class LocalVariable(cp.Variable):
    """An uncertain quantity: a variable that `saddle_max`, `saddle_min` or `for_all` ranges over.

    The problem does not choose it, as it does a `cp.Variable`, but guards against all of its
    values in a set. It may stand only inside those three functions.

    Parameters
    ----------
    shape : int or tuple of int, default ()
    name : str, optional
        Its name in messages and in `explain`.
    var_id : int, optional
        As for `cp.Variable`.
    **kwargs
        The attributes of a `cp.Variable`, such as ``nonneg=True``. They are part of the set.

    Attributes
    ----------
    value : numpy.ndarray or None
        In a `saddle_max` or a `saddle_min`, the worst case at the current values of the decisions
        and the Parameters. A value that is assigned holds until one of those changes, or until the
        next solve. In a `for_all` each entry has its own worst case, which the constraint's
        `worst_case` gives.

    Examples
    --------
    >>> stock, demand = cp.Variable(), dsp.LocalVariable(name="demand")
    >>> short = dsp.saddle_max(demand - stock, [demand >= 8, demand <= 12])
    >>> stock.value = 10
    >>> print(f"{short.value:.1f} {demand.value:.1f}")
    2.0 12.0
    """

    is_dsp_content = True
    owner: Any = None  # the saddle_max or saddle_min that was last solved with it, or else made
    last_labels: tuple[list[Any], str] | None = None  # of the last set made from labelled data
    last_mask: Any = None  # the labels of the mask of the last decision rule on it
    _assigned_at: Hashable = None

    @property
    def value(self) -> Any:
        if self.is_assigned():
            return cp.Variable.value.fget(self)
        return self.owner.local_value(self)

    @value.setter
    def value(self, value: Any) -> None:
        cp.Variable.value.fset(self, value)
        self._assigned_at = None if self.owner is None or value is None else self.owner.state()

    @property
    def value_sparse(self) -> Any:
        if self.is_assigned():
            return cp.Variable.value_sparse.fget(self)
        value, free = self.owner.local_value(self), adapter.free_entries(self)
        if value is None:
            return None
        return sp.coo_array(value if free is None else (value[free], free), shape=self.shape)

    @value_sparse.setter
    def value_sparse(self, value: Any) -> None:
        cp.Variable.value_sparse.fset(self, value)
        self._assigned_at = None if self.owner is None else self.owner.state()

    def belong_to(self, extremum: Any) -> None:
        self.owner, self._assigned_at = extremum, None

    def is_assigned(self) -> bool:
        return self.owner is None or self._assigned_at == self.owner.state()

    def __repr__(self) -> str:
        return f"Local{super().__repr__()}"
