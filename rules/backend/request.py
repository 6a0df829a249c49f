"""What a solve asks for, and how much freedom the user's options leave."""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from rules.backend.residuals import TOLERANCE
from rules.backend.solvers import Traits, traits_of


class Option(Enum):
    FREE = auto()  # it means the same in any units
    SECONDS = auto()  # a limit on time, which the attempts share
    ITERATIONS = auto()  # a limit on iterations, which they share if the solver counts those
    LIMIT = auto()  # on some other effort, which a second attempt would spend again
    ACCURACY = auto()  # an absolute tolerance
    STATED = auto()  # it may speak of the program as stated: a cutoff, a file, a callback


# Names in lower case, for all solvers. The first match counts, and any other option is STATED.
_OPTIONS = {
    Option.FREE: (
        r"use_quad_obj|(solver_)?verbose|output_?flag|log_?to_?console|disp|log_?file"
        r"|(max_)?threads|parallel|(random_?)?seed|randomization/.*|presolve(_enable)?"
        r"|method|solver|kktsolver|direct_solve_method|use_indirect|run_crossover|crossover"
        r"|mip_rel_gap|mipgap|mip\.tolerances\.mipgap|mipfocus|numericfocus|qcpdual|reoptimize"
        r"|tol_gap_rel|eps_rel|reltol|max_step_fraction|polish(ing)?|acceleration_.*|alpha"
        r"|equilibrate_.*|chordal_.*|iterative_refinement_(enable|max_iter)|refinement"
        r"|\w*cuts|cutpasses|heuristics|mip_heuristic_\w+|symmetry|mip_detect_symmetry|varbranch"
        r"|scaleflag|simplex_\w*strategy|integralityfocus|dualreductions|barhomogeneous|msg_lev"
        r"|(lp|qp)method|emphasis\.\w+|mip\.(cuts|strategy)\.\w+|display/\w+|accept_unknown"
    ),
    Option.ACCURACY: (
        r"eps(_abs|_infeas|_prim_inf|_dual_inf)?|(reduced_)?tol_\w+|(abs|feas)tol(_inacc)?"
        r"|\w+_tolerance|(feasibility|optimality|intfeas|barconv|barqcpconv)tol"
        r"|numerics/\w*feastol|simplex\.tolerances\.\w+|mip\.tolerances\.integrality"
    ),
    Option.SECONDS: r"time_?limit(_secs)?|limits/time",
    Option.ITERATIONS: r"max_?iters?|maxit|(simplex|ipm|qp)_iteration_limit",
    Option.LIMIT: (
        r"\w*time_?limit\w*|\w*iter(s|ations?)?(_?limit)?|(tm|it)_lim|(node|work)_?limit"
        r"|solutionlimit|mip_max_\w+|mip\.limits\.\w+"
        r"|limits/(gap|\w*time|\w*nodes|solutions|bestsol|memory|restarts)"
    ),
}


# A limit on time is never shortened to less than this, since 0 may mean that there is none.
_INSTANT = 1e-3
# The options with which a user asks a solver for fewer digits.
_ROUGH = "eps", "eps_abs", "eps_rel", "tol_gap_rel", "tol_feas", "reltol", "feastol"
# No result with a larger residual is called optimal, whatever those say.
_ROUGHEST = 2e-2


@dataclass
class Request:
    """CVXPY's arguments of a solve, and the tolerance of the check."""

    solver: Any = None
    options: dict[str, Any] = field(default_factory=dict)  # the user's, for the solver
    warm_start: bool = True
    verbose: bool = False
    solver_verbose: bool = False
    enforce_dpp: bool = False
    ignore_dpp: bool = False
    canon_backend: str | None = None
    tolerance: float = TOLERANCE
    tightening: float = 1.0  # a factor on the solver's own tolerances
    gap: float | None = None  # the relative gap of an integer program, unless the user sets one
    is_own: bool = False  # whether the program is of our making, and so has no units as stated

    @cached_property
    def kinds(self) -> set[Option]:
        return {_kind(*item) for item in _items(self.options)}

    @property
    def is_limited(self) -> bool:
        """Whether the first attempt may leave nothing for a second."""
        return bool(self.kinds - {Option.FREE, Option.ACCURACY})

    def is_single(self, traits: Traits) -> bool:
        """Whether the options allow only one attempt."""
        is_uncounted = Option.ITERATIONS in self.kinds and not traits.counts_iterations
        return is_uncounted or bool(self.kinds & {Option.LIMIT, Option.STATED})

    def sets(self, name: str) -> bool:
        return name.lower() in dict(_items(self.options))

    def limit(self, kind: Option) -> float:
        """The user's limit in seconds or in iterations."""
        limits = (value for name, value in _items(self.options) if _kind(name, value) is kind)
        return float(min(limits, default=np.inf))

    @property
    def checked_to(self) -> float:
        """The tolerance of the check, which follows the user where they ask for few digits."""
        loose = [v for k, v in self.options.items() if k in _ROUGH and isinstance(v, float)]
        asked = [min(10 * each, _ROUGHEST) for each in loose if each > TOLERANCE / 10]
        return max([self.tolerance, *asked])

    @property
    def seconds(self) -> float:
        """The user's limit on time."""
        return self.limit(Option.SECONDS)

    def within(self, seconds: float) -> "Request":
        """With what is left of that limit."""
        return replace(self, options=shortened(self.options, seconds, np.inf))

    def options_for(self, solver: str, integer: bool, factor: float = 1.0) -> dict[str, Any]:
        """The user's options, and an accuracy that suits the tolerance if they set none.

        It is a copy throughout, since CVXPY's interfaces take their options apart.
        """
        options = {k: copy.copy(v) if isinstance(v, dict) else v for k, v in self.options.items()}
        traits, given, ours = traits_of(solver), dict(_items(options)), {}
        if integer and self.gap and traits.gap and traits.gap.lower() not in given:
            ours[traits.gap] = self.gap
        accuracy = traits.integrality if integer else traits.accuracy
        for name, default, least in () if Option.ACCURACY in self.kinds else accuracy:
            wanted = min(default, self.tolerance / 100) if self.tolerance < TOLERANCE else default
            wanted = min(wanted, default * self.tightening) * factor
            if wanted != default and name.lower() not in given:
                ours[name] = max(wanted, least)
        if ours and traits.nest:
            return options | {traits.nest: ours | options.get(traits.nest, {})}
        return ours | options


def shortened(options: Mapping[str, Any], seconds: float, iterations: float) -> dict[str, Any]:
    """The same options, with what is left of their limits."""
    found = dict(options)
    for name, value in options.items():
        kind = _kind(str(name).lower(), value)
        if isinstance(value, Mapping):
            found[name] = shortened(value, seconds, iterations)
        elif kind is Option.SECONDS:
            found[name] = max(seconds, _INSTANT)
        elif kind is Option.ITERATIONS and iterations < value:
            found[name] = int(iterations)
    return found


def _items(options: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Some options with their names in lower case, also inside one such as `highs_options`."""
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _items(value)
        else:
            yield str(name).lower(), value


def _kind(name: str, value: Any) -> Option:
    matches = (kind for kind, names in _OPTIONS.items() if re.fullmatch(names, name))
    kind = next(matches, Option.STATED)
    if name == "time_limit_secs" and value == 0:  # to SCS that is no limit
        return Option.FREE
    is_shared = kind in (Option.SECONDS, Option.ITERATIONS)
    return Option.LIMIT if is_shared and not isinstance(value, Real) else kind
