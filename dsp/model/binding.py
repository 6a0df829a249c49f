"""An extremum with its scope and its discipline checked."""

from typing import Any, Self

import cvxpy as cp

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
from rules.analysis.real_parts import holds_complex
from rules.analysis.worst_case import counterpart_of
from rules.base import adapter, context, limits
from rules.base.cache import Cache
from rules.base.data import as_expression
from rules.base.errors import (
    DisciplineError,
    EmptySetError,
    NoCounterpart,
    ValuesNeeded,
    naming,
)
from rules.base.text import describe
from rules.base.trees import unique, variables_of
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting, Fault
from rules.language.extremum import Extremum
from rules.language.randomness import has_distributions
from rules.language.recourse import has_whole_stage
from rules.language.roles import analyze, constraint_fault
from rules.language.surfaces import surfaces_in, with_surfaces
from rules.shapes.lattices import is_whole
from rules.sparse.symbols import serial_of


class BoundExtremum(Extremum):
    """An extremum as a modeller writes it. It has a curvature only if it keeps the rules."""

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

    @property
    def has_rules(self) -> bool:
        """Whether the function holds the slopes of a decision rule."""
        return any(hasattr(variable, "is_slopes") for variable in self._in_payoff)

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

    def parameters(self) -> list[cp.Parameter]:
        if "parameters" not in self._cache:
            self._cache["parameters"] = super().parameters()
        return list(self._cache["parameters"])


def _locals_among(variables: list[cp.Variable]) -> list[LocalVariable]:
    return [variable for variable in variables if isinstance(variable, LocalVariable)]


def _is_bounded(variable: cp.Variable) -> bool:
    return bool(variable.attributes["bounds"] or variable.attributes["boolean"])
