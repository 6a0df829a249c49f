"""What the back end has to know about each solver."""

from typing import NamedTuple

import cvxpy as cp


class Traits(NamedTuple):
    """The defaults are those of a solver that we have never heard of: it is left alone."""

    # Whether its results depend on the units, so that it is given a scaled program first.
    needs_scaling: bool = False
    # The options that set its accuracy, each with its default and the least that it takes.
    accuracy: tuple[tuple[str, float, float], ...] = ()
    # The same for integer programs.
    integrality: tuple[tuple[str, float, float], ...] = ()
    # The option under which CVXPY takes those, if it does not take them directly.
    nest: str = ""
    # Whether its duals for a program with cones have only about half the digits of its point.
    has_rough_duals: bool = False
    # Whether it reports no dual for an inequality on one variable, and sometimes wrong ones.
    loses_duals: bool = False
    # Whether it stops at a few digits, of which an offset in scaled data would take too many.
    is_first_order: bool = False
    # The option that sets the relative gap of an integer program, if that is not 0 by default.
    gap: str = ""
    # Whether CVXPY reports all the iterations that it took.
    counts_iterations: bool = False
    # The option that limits the iterations of a method that may cycle for ever.
    cycling: str = ""
    # The option for the multiple of the identity that it adds to P, by which its duals are off.
    regularization: str = ""
    # Whether it may fail on an equality without variables.
    needs_rank: bool = False


def _alike(names: str, default: float, least: float) -> tuple[tuple[str, float, float], ...]:
    return tuple((name, default, least) for name in names.split())


_TRAITS = {
    cp.CLARABEL: Traits(
        True, _alike("tol_gap_abs tol_gap_rel tol_feas", 1e-8, 1e-13), counts_iterations=True
    ),
    cp.SCS: Traits(
        True, _alike("eps_abs eps_rel", 1e-5, 1e-12), is_first_order=True, counts_iterations=True
    ),
    cp.ECOS: Traits(
        True, _alike("abstol reltol feastol", 1e-8, 1e-13), counts_iterations=True, needs_rank=True
    ),
    cp.CVXOPT: Traits(True, needs_rank=True),
    cp.PIQP: Traits(True, counts_iterations=True),
    cp.QOCO: Traits(True, counts_iterations=True),
    cp.OSQP: Traits(
        False, _alike("eps_abs eps_rel", 1e-5, 1e-12), is_first_order=True, counts_iterations=True
    ),
    cp.HIGHS: Traits(
        accuracy=_alike("primal_feasibility_tolerance dual_feasibility_tolerance", 1e-7, 1e-10),
        integrality=_alike("mip_feasibility_tolerance", 1e-6, 1e-10),
        gap="mip_rel_gap",
        counts_iterations=True,
    ),
    cp.SCIPY: Traits(nest="scipy_options", gap="mip_rel_gap"),
    cp.GUROBI: Traits(
        gap="MIPGap",
        accuracy=_alike("FeasibilityTol OptimalityTol BarQCPConvTol", 1e-6, 1e-9),
        integrality=(("IntFeasTol", 1e-5, 1e-9), ("FeasibilityTol", 1e-6, 1e-9)),
        has_rough_duals=True,
    ),
    cp.CPLEX: Traits(
        accuracy=(
            ("simplex.tolerances.feasibility", 1e-6, 1e-9),
            ("barrier.qcpconvergetol", 1e-7, 1e-11),
        ),
        integrality=(
            ("mip.tolerances.integrality", 1e-5, 1e-9),
            ("simplex.tolerances.feasibility", 1e-6, 1e-9),
        ),
        nest="cplex_params",
        gap="mip.tolerances.mipgap",
        has_rough_duals=True,
    ),
    cp.SCIP: Traits(
        accuracy=_alike("numerics/feastol", 1e-6, 1e-7),
        integrality=_alike("numerics/feastol", 1e-6, 1e-9),
        nest="scip_params",
        loses_duals=True,
    ),
}


def traits_of(solver: str, is_quadratic: bool = False) -> Traits:
    """HiGHS scales only linear programs, and may never finish a badly scaled quadratic one."""
    traits = _TRAITS.get(solver, Traits())
    if solver == cp.HIGHS and is_quadratic:
        return traits._replace(
            needs_scaling=True,
            cycling="qp_iteration_limit",
            regularization="qp_regularization_value",
        )
    return traits
