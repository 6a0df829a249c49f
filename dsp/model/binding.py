"""An extremum with its scope and its discipline checked, and its worst case kept current."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import cvxpy as cp
import numpy as np

from dsp.model.inputs import (
    as_constraints,
    compare_labels,
    refuse_finite_sets,
    refuse_probabilities,
    warn_of_nominal_parameters,
)
from dsp.model.scope import (
    enclosing,
    extrema_in,
    refuse_shadowing,
    refuse_sharing,
    set_variables,
    yielded,
)
from dsp.model.two_stage import with_stages
from dsp.model.variables import LocalVariable
from rules.analysis.finiteness import domain_of
from rules.analysis.real_parts import RealForm, holds_complex
from rules.analysis.worst_case import counterpart_of
from rules.base import adapter, context, limits
from rules.base.cache import Cache, key_of, snapshot
from rules.base.data import as_expression
from rules.base.errors import (
    DataError,
    DisciplineError,
    EmptySetError,
    LocalVariableError,
    NoCounterpart,
    ValuesNeeded,
    naming,
    warn,
)
from rules.base.text import describe
from rules.base.trees import unique, variables_of
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting, Fault
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import has_distributions
from rules.language.recourse import has_whole_stage
from rules.language.requirements import requirements_of
from rules.language.roles import analyze, constraint_fault
from rules.language.surfaces import surfaces_in, with_surfaces
from rules.numeric.distributions import check_distributions, worst_distribution
from rules.numeric.domains import cutting_domains
from rules.numeric.evaluation import Response, best_response, with_parameters
from rules.numeric.feasibility import feasible_point
from rules.shapes.lattices import is_whole
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of, serial_of


class CheckedExtremum(Extremum):
    """An extremum as a modeller writes it. It has a curvature only if it keeps the rules."""

    means_its_domain = False  # whether the domain of the function is meant to bound the set
    _lenders: Sequence[tuple[LocalVariable, "CheckedExtremum"]] = ()  # of what it borrows
    origin_id: int  # the id of this extremum, or of the one that it is a copy of

    def __init__(
        self,
        payoff: Any,
        constraints: Any,
        maximizes: bool,
        title: str,
        exact: bool,
        pieces: int | None,
    ) -> None:
        self.is_exact, self.pieces = (
            bool(exact),
            None if pieces is None else limits.as_limit("pieces", pieces),
        )
        payoff, constraints = as_expression(payoff, title), as_constraints(constraints, title)
        payoff, self.stages = with_stages(payoff)
        self._is_random = has_distributions([payoff, *constraints])
        constraints = constraints if self._is_random else with_surfaces(constraints)
        refuse_finite_sets(constraints, title)
        compare_labels(constraints)
        local = set_variables(constraints, title)
        payoff, *constraints = yielded([payoff, *constraints], local)
        self.payoff, self.maximizes, self.title, self._cache = payoff, maximizes, title, Cache()
        with enclosing(inside := extrema_in([payoff, *constraints])):
            self._in_payoff = variables_of([payoff])
            mentioned = unique([*local, *_locals_among(self._in_payoff)])
            if self._is_random:
                local = mentioned
            elif len(mentioned) > len(local):
                roles, ours = self._cast(local).roles, MAXIMIZER if maximizes else MINIMIZER
                open_ = [v for v in mentioned if v.id not in roles]
                self.unclaimed = [v for v in open_ if self._binds(v, constraints)]
                taken = {v.id for v in self.unclaimed}
                taken.update(key for key, role in roles.items() if role.player == ours)
                # One that its attributes bound may be ranged over although it is used as convex.
                self.tentative = [
                    v for v in mentioned if v.id not in taken and v.id in roles and _is_bounded(v)
                ]
                taken.update(variable.id for variable in self.tentative)
                local = [v for v in mentioned if v.id in taken]
            super().__init__(payoff, constraints, local, maximizes)
            refuse_shadowing(self, inside)
            refuse_sharing(inside)
            self.inner_extrema, self.origin_id = inside, self.id
            refuse_probabilities(constraints, title)
        self._enclose()
        for variable in (v for node in inside for v in node.freed):
            if variable.owner is not None and not variable.owner.is_solved:
                variable.belong_to(None)
        warn_of_nominal_parameters(payoff, constraints, title)

    @property
    def borrowed(self) -> list[LocalVariable]:
        """The local variables that this extremum leaves to an enclosing one."""
        return _locals_among(self.args)

    def leaving(
        self, freed: set[int], payoff: cp.Expression, constraints: list[cp.Constraint]
    ) -> Self:
        """A copy with other parts, which leaves the variables with some ids to an enclosing one."""
        twin = object.__new__(type(self))
        twin.__dict__.update(adapter.fresh_state(self), _cache=Cache(), is_reformulated=False)
        twin.freed = [v for v in self.local_variables if v.id in freed]
        twin.unclaimed = [v for v in self.unclaimed if v.id not in freed]
        twin.tentative = [v for v in self.tentative if v.id not in freed]
        twin._in_payoff, twin.inner_extrema = (
            variables_of([payoff]),
            extrema_in([payoff, *constraints]),
        )
        local = [v for v in self.local_variables if v.id not in freed]
        Extremum.__init__(twin, payoff, constraints, local, self.maximizes)
        return twin

    def _binds(self, variable: LocalVariable, constraints: list[cp.Constraint]) -> bool:
        """Whether to range over a variable that is in no constraint and is only added."""
        return True

    def disown(self) -> None:
        """Have the local variables forget the worst case of a problem that was solved before."""
        for variable in self.local_variables:
            if variable.owner is not None and variable.owner.is_solved:
                variable.belong_to(None)
                adapter.store(variable, None)

    def claim(self) -> None:
        """Have the local variables report this extremum's worst case, if it has one."""
        self._enclose()

    def _enclose(self) -> None:
        """Have the extrema inside take the variables that they borrow at this one's worst case."""
        for node in (n for n in self.inner_extrema if isinstance(n, CheckedExtremum)):
            own = [v for v in node.borrowed if any(v is mine for mine in self.local_variables)]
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

    @property
    def has_rules(self) -> bool:
        """Whether the function holds the slopes of a decision rule."""
        return any(hasattr(variable, "is_slopes") for variable in self._in_payoff)

    def worst_points(self, variable: LocalVariable) -> Floats | None:
        """A line for each entry, in column-major order. None while some value is missing."""
        if not any(variable is local for local in self.local_variables):
            raise LocalVariableError(
                f"{describe(variable)} is not a local variable of {describe(self)}."
            )
        response = self.response()
        return None if response is None else response.point(variable)

    def _cast(self, local: list[cp.Variable]) -> Casting:
        player = MAXIMIZER if self.maximizes else MINIMIZER
        inside, outside = ("concave", "convex")[:: 1 if self.maximizes else -1]
        casting = Casting(
            f"The function in {self.title} must be {inside} in the local variables and {outside} "
            "in the others, or have one of the forms in the table of docs/robust.md."
        )
        casting.give(local, player, f"it is a local variable of {self.title}")
        ordinary = [v for v in self._in_payoff if not isinstance(v, LocalVariable)]
        casting.give(
            ordinary, -player, f"it is not a LocalVariable, so {self.title} leaves it free"
        )
        analyze(self.payoff, casting, within_extremum=True).settle()
        clashing = [role.variable for role in casting.fault.roles] if casting.fault else []
        if casting.fault and len(_locals_among(clashing)) < len(clashing):
            advice = f"\nTo have {self.title} range over a variable, make it a dsp.LocalVariable."
            casting.fault = Fault(casting.fault.message + advice, casting.fault.node)
        return casting

    def fault(self) -> Fault | None:
        """Why this extremum is not DSP."""
        if "fault" not in self._cache or self._cache["judged in"] not in (None, context.current()):
            with adapter.parameters_as_constants(), naming(self._subject):
                own = (
                    self._complex_fault()
                    or self._random_fault()
                    or self._surface_fault()
                    or self._cast(self.local_variables).fault
                    or self._integer_fault()
                )
                of_set = next(filter(None, map(constraint_fault, self.constraints)), None)
            self.is_reformulated = own is not None
            self._cache["fault"] = (own and self._restated(own)) if of_set is None else of_set
            self._cache["judged in"] = own and context.current()
        if self._cache["fault"] is None and not self.is_enclosed:
            for variable in self.borrowed:
                return self._cast([*self.local_variables, variable]).fault or Fault(
                    f"the local variable {variable.name()} has no set in this {self.title} of "
                    f"{describe(self.payoff)}. Constrain it here or in an enclosing extremum.",
                    self,
                )
        return self._cache["fault"]

    def _subject(self) -> str:
        return f"the {self.title} of {describe(self.payoff)}"

    @property
    def _is_complex(self) -> bool:
        if "complex" not in self._cache:
            self._cache["complex"] = holds_complex([*self.parts, *self.local_variables])
        return self._cache["complex"]

    def _complex_fault(self) -> Fault | None:
        message = f"this {self.title} with complex numbers has no known counterpart."
        return Fault(message, self) if self._is_complex else None

    def _surface_fault(self) -> Fault | None:
        found = surfaces_in(self.constraints)
        return Fault(f"no counterpart is known over {describe(found[0])}.", self) if found else None

    def _random_fault(self) -> Fault | None:
        message = (
            f"this {self.title} over distributions has no known counterpart. Under an expectation "
            "goes a function that for_all takes by itself; docs/distributions.md lists the forms."
        )
        return Fault(message, self) if self._is_random else None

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

    def _integer_fault(self) -> Fault | None:
        if has_whole_stage([self.payoff], set(map(serial_of, self.local_variables))):
            return Fault(f"the second stage in this {self.title} has integer variables.", self)
        whole = next(filter(is_whole, self.local_variables), None)
        if whole is None:
            return None
        kind = "boolean" if whole.attributes["boolean"] else "integer"
        return Fault(f"the local variable {whole.name()} is {kind}, so its set has no dual.", whole)

    def _restated(self, fault: Fault) -> Fault | None:
        """The fault that is left when the rules have tried to take this to the discipline."""
        try:
            with naming(self._subject):
                counterpart_of(self)
        except NoCounterpart as refusal:
            message = str(refusal) if refusal.reasons else fault.message + refusal.advice
            return fault._replace(message=message)
        except DisciplineError as error:
            return Fault(str(error), self)
        except (ValuesNeeded, EmptySetError):  # the solve will tell
            pass
        return None

    def is_convex(self) -> bool:
        return self.maximizes and self.fault() is None

    def is_concave(self) -> bool:
        return not self.maximizes and self.fault() is None

    def state(self) -> Hashable:
        """A key for the values that the worst case depends on."""
        return key_of([*self._given().values(), *map(adapter.stored_value, self.parameters())])

    def _inputs(self) -> list[cp.Variable]:
        if "inputs" not in self._cache:
            self._cache["inputs"] = self.inputs
        return self._cache["inputs"]

    def parameters(self) -> list[cp.Parameter]:
        if "parameters" not in self._cache:
            self._cache["parameters"] = super().parameters()
        return list(self._cache["parameters"])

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
                known = self._cache["response"] = state, best_response(self, values)
            if not known[1].is_accurate:
                warn(f"The value of {describe(self)} may be inaccurate.")
        return known[1]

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


def _locals_among(variables: list[cp.Variable]) -> list[LocalVariable]:
    return [variable for variable in variables if isinstance(variable, LocalVariable)]


def _is_bounded(variable: cp.Variable) -> bool:
    return bool(variable.attributes["bounds"] or variable.attributes["boolean"])
