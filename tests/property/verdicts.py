"""How a check can end, and how close counts as right."""

import warnings

import cvxpy as cp
import numpy as np

import dsp

RIGHT, FAILURE, UNCERTIFIED = "right", "solver failure", "not certified"
WRONG, CRASH = "wrong answer", "exception"
VERDICTS = (RIGHT, FAILURE, UNCERTIFIED, WRONG, CRASH)  # from the best to the worst

# Relative to max(1, |value|). The data and the payoffs are of the order of one.
OPTIMUM = 1e-4  # between two optimal values; the default of the library's own certificate
RESPONSE = 1e-3  # at a returned point, whose error of 1e-8 may go through a square or cube root
FEASIBILITY = 1e-4  # the distance of a returned point from its set, in the largest entry


class SolverFailure(Exception):
    """A solver, the library's or the reference's, gave no accurate answer."""


def assert_close(found, expected, tolerance, what):
    assert found is not None, f"{what} is None, not {expected}"
    close = np.abs(found - expected) <= tolerance * np.maximum(1, np.abs(expected))
    assert np.all(close), f"{what} is {found}, not {expected}"


def solve(problem, **options):
    """Solve through the library. Every generated problem has a solution.

    So "infeasible" and "unbounded" are wrong answers, unless the solver takes them back: Clarabel
    misreads a problem that has both an infinite bound and a PSD cone that it decomposes.
    """
    value = problem.solve(solver=cp.CLARABEL, **options)
    if (status := problem.status) in (cp.INFEASIBLE, cp.UNBOUNDED):
        undecomposed = {"chordal_decomposition_enable": False, "warm_start": False}
        problem.solve(solver=cp.CLARABEL, **undecomposed, **options)
        assert problem.status == cp.OPTIMAL, f"the status is {status}"
        raise SolverFailure(f"library: {status}, but only with chordal decomposition")
    if problem.status != cp.OPTIMAL:
        raise SolverFailure(f"library: {problem.status}")
    return value


def judge(check):
    """Run a check, and return its verdict with the exception that led to it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "(?s)The value of .* may be inaccurate")
        try:
            check()
        except AssertionError as error:
            return WRONG, error
        except (SolverFailure, cp.SolverError, UserWarning) as error:
            return FAILURE, error
        except Exception as error:
            if isinstance(error, dsp.DSPError) and "no saddle point was certified" in str(error):
                return UNCERTIFIED, error
            if isinstance(error, dsp.DSPError) and "the solver's status is" in str(error):
                return FAILURE, error
            if str(error) == "Data formatting error":  # Clarabel's, when CVXPY 1.7 updates it
                return FAILURE, error
            return CRASH, error
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Clarabel's, which cannot be imported
                raise
            return FAILURE, SolverFailure("Clarabel panicked")
    return RIGHT, None
