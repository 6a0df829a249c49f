"""An extremum with its set checked, and its worst case kept current."""

from collections.abc import Hashable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.binding import BoundExtremum
from dsp.model.variables import LocalVariable
from rules.analysis.finiteness import domain_of
from rules.analysis.real_parts import RealForm
from rules.base import adapter, context
from rules.base.cache import key_of, snapshot
from rules.base.errors import (
    DataError,
    LocalVariableError,
    warn,
)
from rules.base.text import describe
from rules.base.trees import dense
from rules.language.extremum import Extremum, all_nodes
from rules.language.requirements import requirements_of
from rules.numeric.distributions import check_distributions, worst_distribution
from rules.numeric.domains import cutting_domains
from rules.numeric.evaluation import Response, best_response, with_parameters
from rules.numeric.feasibility import feasible_point
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of

# A solved decision this small beside the largest of its variable, or beside 1, may be a zero.
_NOISE = 1e-7


class CheckedExtremum(BoundExtremum):
    """An extremum whose value and worst points follow the decisions and the Parameters."""

    is_solved = False  # whether it has been part of a solved problem
    means_its_domain = False  # whether the domain of the function is meant to bound the set
    _lenders: Sequence[tuple[LocalVariable, "CheckedExtremum"]] = ()  # of what it borrows

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._enclose()
        for variable in (v for node in self.inner_extrema for v in node.freed):
            if variable.owner is not None and not variable.owner.is_solved:
                variable.belong_to(None)

    def disown(self) -> None:
        """Have the local variables forget the worst case of a problem that was solved before."""
        for variable in self.local_variables:
            if variable.owner is not None and variable.owner.is_solved:
                variable.belong_to(None)
                adapter.store(variable, None)

    def claim(self) -> None:
        """Have the local variables report this extremum's worst case, if it has one."""
        self.is_solved = True
        self._enclose()

    def _enclose(self) -> None:
        """Have the extrema inside take what they borrow at this one's worst case.

        As for the value of a local variable, one that is only made does not displace a solved one.
        """
        for node in (n for n in self.inner_extrema if isinstance(n, CheckedExtremum)):
            kept = {v.id for v, lender in node._lenders if lender.is_solved and not self.is_solved}
            mine = {variable.id for variable in self.local_variables} - kept
            own = [variable for variable in node.borrowed if variable.id in mine]
            others = [pair for pair in node._lenders if not any(pair[0] is v for v in own)]
            node._lenders = [*others, *[(variable, self) for variable in own]]

    def local_value(self, variable: LocalVariable) -> Any:
        """The one worst value of a local variable. The rows of a `for_all` have none."""
        return None

    def _given(self) -> dict[int, Any]:
        """The values of the inputs. A borrowed one may since have served another extremum."""
        values = {variable.id: adapter.stored_value(variable) for variable in self._inputs()}
        for variable, lender in self._lenders:
            if variable.owner is not lender and not variable.is_assigned():
                values[variable.id] = lender.local_value(variable)
        return values

    def worst_points(self, variable: LocalVariable) -> Floats | None:
        """A line for each entry, in column-major order. None while some value is missing."""
        if not any(variable is local for local in self.local_variables):
            raise LocalVariableError(
                f"{describe(variable)} is not a local variable of {describe(self)}."
            )
        response = self.response()
        return None if response is None else response.point(variable)

    def distribution(self, variable: LocalVariable) -> tuple[Floats, Floats] | None:
        """A distribution of a random variable that is worst at the current decisions.

        Parameters
        ----------
        variable : LocalVariable
            A variable that this extremum takes an expectation over.

        Returns
        -------
        points, weights : numpy.ndarray
            The variable's values along the first axis, and the probability of each. The result
            is None while a decision or a Parameter has no value.

        Raises
        ------
        DSPError
            If no distribution is worst, as when ever less weight moves ever further out.

        Examples
        --------
        >>> z = dsp.LocalVariable()
        >>> known = [z >= 0, z <= 4, dsp.expectation(z) == 1]
        >>> worst = dsp.saddle_max(dsp.expectation(cp.pos(z - 2)), known)
        >>> points, weights = worst.distribution(z)
        >>> print(f"{points.max():.2f} {weights[points.argmax()]:.2f}")
        4.00 0.25
        """
        if self.size > 1:
            raise DataError(
                "each entry has its own worst distribution. Write a for_all for the one that you "
                "want."
            )
        if self.response() is None:
            return None
        values = self._given()
        with context.within(self._context()):
            points, weights = worst_distribution(self, values)
        if getattr(variable, "id", None) not in points:
            raise LocalVariableError(
                f"{describe(variable)} is not a random variable of {describe(self)}."
            )
        entries = read(variable)
        found = np.zeros_like(points[variable.id])
        found[:, entries.rows] = points[variable.id][:, entry_of(entries.columns)]
        return found.reshape((len(weights), *variable.shape), order="F"), weights

    def state(self) -> Hashable:
        """A key for the values that the worst case depends on."""
        return key_of([*self._given().values(), *map(adapter.stored_value, self.parameters())])

    def _inputs(self) -> list[cp.Variable]:
        if "inputs" not in self._cache:
            self._cache["inputs"] = self.inputs
        return self._cache["inputs"]

    def response(self) -> Response | None:
        """The inner problem solved at the current values; None while some value is missing."""
        state: Any = self.state()
        if None in state:
            return None
        known = self._cache.get("response")
        if known is None or known[0] != state:
            values = self._given()
            with context.within(self._context()):
                if fault := self.fault():
                    raise fault.error()
                for node in all_nodes([self]):
                    if isinstance(node, CheckedExtremum):
                        node.check_set()
                known = self._cache["response"] = state, self._respond(values)
            if not known[1].is_accurate:
                warn(f"The value of {describe(self)} may be inaccurate.")
        return known[1]

    def _respond(self, values: dict[int, Any]) -> Response:
        """A solver's 1e-9 in place of zero would make the worst case over an open side infinite."""
        response, worst = best_response(self, values), np.inf if self.maximizes else -np.inf
        if not self.is_solved or not (count := np.sum(response.value == worst)):
            return response
        quiet = {key: _without_noise(dense(value)) for key, value in values.items()}
        if all(np.array_equal(quiet[key], dense(value)) for key, value in values.items()):
            return response
        again = best_response(self, quiet)
        return again if np.sum(again.value == worst) < count else response

    def _context(self) -> context.Context | None:
        return self._cache.get("solved in")

    def check_set(self, checked: dict[Hashable, Any] | None = None) -> None:
        """Raise if the set is empty, and warn if it is not all used.

        `checked` has a point of each set that others have passed at these values of the Parameters.
        Later values are found in the current context.
        """
        state = snapshot(self.parameters())
        known, point = self._cache.get("point", (None, None))
        if state != known:
            for requirement in requirements_of(all_nodes([self])) if state else ():
                requirement()
            real = (
                RealForm(with_parameters(self), with_parameters(self.payoff)).extremum
                if self._is_complex
                else self
            )
            key = *map(id, self.constraints), None, *map(id, self.local_variables)
            is_whole_set = self._is_random or not domain_of([real.payoff], real.local_variables)
            if checked is not None and is_whole_set and key in checked:
                point = checked[key]
            elif self._is_random:
                check_distributions(real)
            else:
                point = feasible_point(real, None if self._is_complex else point)
            if checked is not None and is_whole_set and not self._is_complex:
                checked[key] = point
            self._warn(real)
            self._cache["point"] = state, point
        self._cache["solved in"] = context.current()

    def _warn(self, real: Extremum) -> None:
        for domain in () if self.means_its_domain or self._is_random else cutting_domains(real):
            names = ", ".join(variable.name() for variable in domain.variables())
            warn(
                f"{self.title} ignores the values of {names} outside the domain of its function, "
                f"{describe(domain)}, which its set is not known to imply. The result does not "
                "guard against those values. If that is meant, add the domain to the set. If not, "
                "add the nominal value inside the atom, so that its argument stays in the domain."
            )

    def current_value(self) -> Any:
        response = self.response()
        return None if response is None else response.value


def _without_noise(value: Floats) -> Floats:
    sizes = np.abs(value)
    return np.where(sizes <= _NOISE * max(sizes.max(initial=0), 1), 0, value)
