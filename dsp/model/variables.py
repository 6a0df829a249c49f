"""Variables that belong to an extremum."""

from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import scipy.sparse as sp

from rules.base import adapter


class LocalVariable(cp.Variable):
    """A variable that an extremum or `for_all` ranges over. It takes `cp.Variable`'s arguments.

    In a `saddle_max` or a `saddle_min`, its value is the worst case for the current values of the
    outer variables and Parameters. A value that is assigned holds until one of those changes.
    """

    is_dsp_content = True
    owner: Any = None  # the saddle_max or saddle_min that was last solved with it, or else made
    _assigned_at: Hashable = None

    @property
    def value(self) -> Any:
        if self._is_assigned():
            return cp.Variable.value.fget(self)
        return self.owner.local_value(self)

    @value.setter
    def value(self, value: Any) -> None:
        cp.Variable.value.fset(self, value)
        self._assigned_at = None if self.owner is None or value is None else self.owner.state()

    @property
    def value_sparse(self) -> Any:
        if self._is_assigned():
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
        if extremum is not self.owner:
            self.owner, self._assigned_at = extremum, None

    def _is_assigned(self) -> bool:
        return self.owner is None or self._assigned_at == self.owner.state()

    def __repr__(self) -> str:
        return f"Local{super().__repr__()}"
