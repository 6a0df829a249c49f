"""Reading and checking the data of a set."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsp.model.inputs import is_reordered, series_in
from dsp.model.variables import LocalVariable
from rules.base.data import square_root
from rules.base.errors import DataError

# Relative error that single precision may leave in a distribution or a covariance matrix.
_ROUNDING = 1e-6
# The data that may be complex where the variable is.
_POINTS = ("center", "factor", "scenarios")


class Arguments:
    """Reads one call's data into float arrays or expressions of Parameters, or says why not."""

    def __init__(self, function: str, subject: cp.Expression, may_be_complex: bool = False) -> None:
        self.function, self.subject = function, subject
        self._labels: list[tuple[str, list[Any]]] = []  # of each axis of pandas data so far
        if not isinstance(subject, cp.Expression) or not subject.variables():
            raise DataError(
                f"sets.{function}: the first argument must be the variable that ranges over the "
                f"set, but is a constant {type(subject).__name__}."
            )
        if not subject.is_affine():
            raise self.error("the first argument must be a variable or an affine expression")
        if subject.is_complex() and not may_be_complex:
            raise self.error("the first argument must be real; pass cp.real and cp.imag of it")

    def error(self, reason: str) -> DataError:
        return DataError(f"sets.{self.function}({self.subject.name()}, ...): {reason}.")

    def vector(self) -> cp.Expression:
        if len(squeezed(self.subject.shape)) > 1:
            raise self.error(
                f"the first argument must be a vector, but has shape {self.subject.shape}; "
                "flatten it with cp.vec"
            )
        return reshaped(self.subject, (self.subject.size,))

    def data(self, name: str, value: Any, allowed: float = 0, sparse: bool = False) -> Any:
        """`allowed` is an infinity that may occur, and `sparse` keeps a sparse matrix so."""
        kind = complex if self.subject.is_complex() and name in _POINTS else float
        if isinstance(value, cp.Expression):
            if value.variables():
                raise self.error(
                    f"{name} must be numbers or Parameters, but holds the variable "
                    f"{value.variables()[0].name()}"
                )
            if value.parameters() and (kind is complex or not value.is_complex()):
                return value
            value = 1j if value.parameters() else value.value
        if sp.issparse(value) and sparse:
            matrix = sp.csr_array(value)
            if matrix.nnz:
                self.data(name, matrix.data)
            return matrix.astype(kind if np.iscomplexobj(matrix) else float)
        self._compare_labels(name, value)
        return self._finite(name, self._array(name, value, kind), allowed)

    def _compare_labels(self, name: str, value: Any) -> None:
        """Data is read by position, which goes wrong where the same labels come in two orders."""
        if rows := series_in(value):
            if any(is_reordered(row.index, rows[0].index) for row in rows):
                raise self.error(
                    f"the rows of {name} have the same labels in different orders, and data is "
                    "read by position; pass a pandas.DataFrame of them"
                )
            value = rows[0]
        axes = value.axes if hasattr(value, "reindex") else []
        if len(axes) == 2 and hasattr(axes[1], "start") and not hasattr(axes[0], "start"):
            axes = axes[:1]  # the rows have labels, and the columns only pandas' own numbers
        for labels in map(list, axes):
            for other, known in self._labels:
                if is_reordered(labels, known) and (other != name or name == "covariance"):
                    raise self.error(
                        f"the labels of {name} are in another order than those of {other}, and "
                        "data is read by position; give them one order with .loc or .reindex"
                    )
            self._labels.append((name, labels))

    def _array(self, name: str, value: Any, kind: type) -> np.ndarray:
        try:
            array = as_array(value.toarray() if sp.issparse(value) else value)
            if array.dtype.kind not in "biufO" + "c" * (kind is complex):
                raise TypeError(f"its entries are {array.dtype}")
            return array.astype(complex if array.dtype.kind == "c" else float)
        except (TypeError, ValueError) as error:
            raise self.error(
                f"{name} must be an array of real numbers, none missing, or one expression of "
                "Parameters (cp.hstack and cp.vstack join several)"
            ) from error

    def _finite(self, name: str, array: np.ndarray, allowed: float) -> np.ndarray:
        if array.size == 0:
            raise self.error(f"{name} is empty")
        if np.isnan(array).any():
            raise self.error(f"{name} is NaN or missing{where(np.isnan(array))}")
        if (infinite := np.isinf(array) & (array != allowed)).any():
            raise self.error(f"{name} is {array[infinite][0]}{where(infinite)}")
        return array

    def entrywise(self, name: str, value: Any, allowed: float = 0) -> Any:
        """Values for the entries of the subject, broadcast as in NumPy."""
        value, shape = self.data(name, value, allowed), self.subject.shape
        if value.shape == ():
            return value
        if squeezed(value.shape) == squeezed(shape):
            return reshaped(value, shape)
        try:
            places = np.broadcast_to(np.arange(value.size).reshape(value.shape), shape)
        except ValueError:
            raise self.error(
                f"{name} must be a scalar or have shape {shape}, or broadcast to it, "
                f"not {value.shape}"
            ) from None
        return reshaped(raveled(value)[places.ravel()], shape)

    def nonnegative(self, name: str, value: Any) -> Any:
        if is_numeric(value) and (value < 0).any():
            raise self.error(
                f"{name} must not be negative, but is {value[value < 0][0]:g}{where(value < 0)}"
            )
        return value

    def size(self, name: str, value: Any) -> Any:
        """A nonnegative scalar."""
        value = self.data(name, value)
        if value.size != 1:
            raise self.error(f"{name} must be a scalar, but has shape {value.shape}")
        return self.nonnegative(name, reshaped(value, ()))

    def distribution(self, center: Any, count: int, name: str = "center") -> Any:
        if center is None:
            return np.full(count, 1 / count)
        center = self.data(name, center)
        if squeezed(center.shape) != squeezed((count,)):
            raise self.error(f"{name} must have shape ({count},), not {center.shape}")
        center = self.nonnegative(name, reshaped(center, (count,)))
        if not is_numeric(center):
            return center
        if not math.isclose(center.sum(), 1, rel_tol=_ROUNDING):
            raise self.error(
                f"{name} must be a distribution, but sums to {center.sum():.9g}; divide it by its "
                "sum"
            )
        return center / center.sum()

    def root(self, covariance: Any, remedy: str) -> np.ndarray:
        """A matrix F with F F' = covariance. `remedy` says how a caller can give F itself."""
        matrix, count = self.data("covariance", covariance), self.subject.size
        if not is_numeric(matrix):
            raise self.error(f"covariance cannot be a Parameter; {remedy}")
        matrix = np.atleast_2d(matrix)
        if matrix.shape != (count, count):
            raise self.error(f"covariance must have shape {(count, count)}, not {matrix.shape}")
        # Judge the correlations, so that entries in small units count as much as the others.
        spread = np.sqrt(self.nonnegative("the diagonal of covariance", matrix.diagonal()))
        unit = np.where(spread > 0, spread, 1)
        correlation = matrix / np.outer(unit, unit)
        if np.abs(correlation - correlation.T).max() > _ROUNDING:
            raise self.error(f"covariance must be symmetric; {remedy}")
        root, defect = square_root(matrix)
        if defect > _ROUNDING:
            raise self.error("covariance must be positive semidefinite, and is not")
        return root


def auxiliary(
    subject: cp.Expression, shape: int | tuple[int, ...], role: str, **attributes: bool
) -> cp.Variable:
    """A further variable for whoever owns `subject`, named after it."""
    owner = subject.variables()[0]
    kind = LocalVariable if isinstance(owner, LocalVariable) else cp.Variable
    variable = kind(shape, name=f"{owner.name()}_{role}", **attributes)
    variable.helps = subject
    return variable


def as_array(value: Any) -> np.ndarray:
    """An array with NaN for each masked entry, where NumPy would give what the mask hides."""
    if isinstance(value, list | tuple) and any(isinstance(v, np.ma.MaskedArray) for v in value):
        value = np.ma.stack(value)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.where(value.mask, np.nan, value.data)
    return np.asarray(value)


def is_numeric(value: Any) -> bool:
    return not isinstance(value, cp.Expression)


def minus(u: cp.Expression, center: Any) -> cp.Expression:
    return u if is_numeric(center) and not center.any() else u - center


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def reshaped(value: Any, shape: tuple[int, ...]) -> Any:
    if value.shape == shape:
        return value
    return value.reshape(shape) if is_numeric(value) else cp.reshape(value, shape, order="C")


def raveled(value: Any) -> Any:
    return reshaped(value, (value.size,))


def where(faults: np.ndarray) -> str:
    return f" at index {np.argwhere(faults)[0].tolist()}" if faults.ndim else ""
