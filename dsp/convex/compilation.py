"""Checking a convex problem with DSP content, and keeping it compiled for re-solves."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp

from dsp.model.idle_slopes import without_idle_slopes
from dsp.model.responses import CheckedExtremum
from rules.backend.program import Program
from rules.backend.residuals import TOLERANCE
from rules.backend.route import Result
from rules.backend.solving import Backend
from rules.base import adapter, context
from rules.base.cache import Cache
from rules.base.data import check_parameters, holds_nan, infinite
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import Node, parameters_of, unique, variables_of
from rules.language.atom import SaddleAtom
from rules.language.casting import Fault
from rules.language.divergence import at_edges, edges
from rules.language.extremum import all_nodes
from rules.language.requirements import Requirement, requirements_of
from rules.language.roles import constraint_fault, curvature_fault


class Contents:
    """The extrema, atoms and Parameters in some trees, and the checks on them that need values."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._roots = roots
        self.parameters = parameters_of(roots)

    @cached_property
    def _nodes(self) -> list[Node]:
        return [n for n in all_nodes(self._roots) if isinstance(n, adapter.ForeignAtom)]

    @cached_property
    def _atoms(self) -> list[SaddleAtom]:
        return [n for n in self._nodes if isinstance(n, SaddleAtom) and n.parameters()]

    @cached_property
    def _edged(self) -> list[Node]:
        return [node for node in all_nodes(self._roots) if parameters_of(edges(node))]

    @cached_property
    def _requirements(self) -> list[Requirement]:
        return requirements_of(all_nodes(self._roots))

    def by_value(self) -> list[cp.Parameter]:
        """The Parameters that the rules must see: an infinite bound, or a zero at a set's edge."""
        edged = self._edged if self.parameters and self.have_values() else []
        return unique([*infinite(self.parameters), *at_edges(edged)])

    @cached_property
    def extrema(self) -> list[CheckedExtremum]:
        return [node for node in self._nodes if isinstance(node, CheckedExtremum)]

    def idle_slopes(self) -> dict[int, cp.Expression]:
        has_rules = any(each.has_rules for each in self.extrema)
        return without_idle_slopes(self._roots) if has_rules else {}

    def have_values(self) -> bool:
        return all(adapter.stored_value(p) is not None for p in self.parameters)

    def check_values(self) -> None:
        check_parameters(self.parameters)
        for atom in self._atoms if self.parameters else ():
            atom.check_constants()
        for requirement in self._requirements if self.parameters else ():
            requirement()

    def check_sets(self) -> None:
        """Raise if the set of some extremum is empty at the current values of the Parameters."""
        checked: dict[Hashable, Any] = {}
        for extremum in self.extrema:
            extremum.check_set(checked)

    def claim_local_variables(self) -> None:
        """From now on, the values of the local variables are the worst cases of these extrema.

        A variable also counts as one of a second stage, or not, by its part in these trees.
        """
        for variable in self._decisions:
            if hasattr(variable, "is_second_stage"):
                variable.is_second_stage = False
        for extremum in self.extrema:
            extremum.disown()
        for extremum in self.extrema:
            extremum.claim()
            for variable in (v for stage in extremum.stages for v in stage.own):
                variable.is_second_stage = True

    @cached_property
    def _decisions(self) -> list[cp.Variable]:
        return variables_of(self._roots)


class Compiler:
    """Compiles one objective with its constraints, again only when the last result is outdated."""

    def __init__(
        self, objective: Node, constraints: Sequence[cp.Constraint], contents: Contents
    ) -> None:
        self.objective, self.constraints, self.contents = objective, constraints, contents
        self._backend: Backend | None = None
        self._by_value: list[int] = []
        self.tolerance, self.is_quiet = TOLERANCE, False  # of the check, and whether it warns
        self.result: Result | None = None  # of the last solve
        self._unshown: tuple[Result, Any] | None = None

    def backend(self) -> Backend:
        backend, fixed = self._backend, self.contents.by_value()
        self.reused = (
            backend is not None
            and (backend.program.rules, backend.program.limits) == context.current()
            and backend.program.is_current()
            and self._by_value == [p.id for p in fixed]
        )
        if backend is None or not self.reused:
            backend = Backend(self.program())
            self._backend, self._by_value = backend, [p.id for p in fixed]
        return backend

    def program(self) -> Program:
        fixed, replaced = self.contents.by_value(), self.contents.idle_slopes()
        return Program(self.objective, self.constraints, fixed=fixed, replaced=replaced)

    def plain(self) -> cp.Problem:
        emission = self.backend().emission
        if self._unshown is not None:
            emission.show(*self._unshown)
            self._unshown = None
        vars(emission.problem)["_dsp_source"] = Cache(contents=self.contents)
        return emission.problem

    def show(self, result: Result, statistics: Any) -> None:
        """Have the plain problem report a result: now, or else when it is first asked for."""
        self._unshown = result, statistics
        if self._backend is not None and self._backend.has_emitted:
            self._backend.emission.show(result, statistics)
            self._unshown = None

    def report(self, program: Program) -> None:
        """Print the time of the rewriting, for `verbose=True`."""
        if self.reused:
            print("(DSP) Reusing the rewritten problem; no rule ran.")
            return
        print(f"(DSP) rewriting: {program.seconds * 1000:.2f} ms")
        if program.fixed:
            names = ", ".join(p.name() for p in program.fixed)
            print(f"(DSP) Built in by value, so that a change rewrites again: {names}")


def problem_fault(objective: Node, constraints: Sequence[cp.Constraint]) -> Fault | None:
    """Why a convex problem is not DCP."""
    fault = _fault(objective, constraints)
    if fault and forget_refusals([objective, *constraints]):
        return _fault(objective, constraints)
    return fault


def forget_refusals(roots: Sequence[Node]) -> bool:
    """CVXPY keeps a curvature for ever, but other rules or limits may give an extremum one.

    False if no extremum in the trees depends on those.
    """
    found = list(all_nodes(roots))
    if not any(isinstance(node, CheckedExtremum) and node.is_reformulated for node in found):
        return False
    for node in found:
        adapter.forget_verdicts(node)
    return True


def _fault(objective: Node, constraints: Sequence[cp.Constraint]) -> Fault | None:
    if not objective.is_dcp():
        expression = objective.expr
        if not (expression.is_convex() or expression.is_concave()):
            return curvature_fault(expression)
        return Fault(
            f"cannot {objective.NAME} {describe(expression)}, which is "
            f"{expression.curvature.lower()}. Minimize a convex function such as saddle_max, or "
            "maximize a concave one such as saddle_min.",
            expression,
        )
    return next(filter(None, map(constraint_fault, constraints)), None)


def refuse_options(options: dict[str, Any]) -> None:
    for name in ("gp", "qcp", "nlp"):
        if options.get(name):
            raise DataError(
                f"{name}=True does not work with DSP content. Leave it out: the dual is convex."
            )


def refuse_nan(roots: Sequence[Node]) -> None:
    """Raise if some data is NaN, which has no sign and would otherwise be blamed on curvature."""
    for node in all_nodes(roots):
        for arg in node.args if type(node) is not list else ():
            if isinstance(arg, cp.Constant) and holds_nan(arg.value):
                raise DataError(f"the data in {describe(node)} holds NaN. Fill it in.").at(node)
