"""Disciplined saddle programming: min-max and robust problems in CVXPY's syntax."""

from dsp import shadowing  # noqa: F401  # first, because it guards the imports below

# isort: split
from dsp import sets
from dsp.api import explain, is_dsp, to_dcp
from dsp.convex import hooks
from dsp.inspection.diagnosis import diagnose
from dsp.inspection.simulation import simulate
from dsp.model.adaptive import adaptive
from dsp.model.extrema import conjugate, saddle_max, saddle_min
from dsp.model.randomness import expectation, probability
from dsp.model.robust import for_all
from dsp.model.two_stage import recourse
from dsp.model.variables import LocalVariable
from dsp.saddle.problem import MinimizeMaximize, SaddlePointProblem
from rules.atoms.inner import inner
from rules.atoms.quad_norm import quad_norm
from rules.atoms.quasidef_quad_form import quasidef_quad_form
from rules.atoms.saddle_inner import saddle_inner
from rules.atoms.saddle_quad_form import saddle_quad_form
from rules.atoms.sqrtm_quad_form import sqrtm_quad_form
from rules.atoms.weighted_geo_mean import weighted_geo_mean
from rules.atoms.weighted_log_sum_exp import weighted_log_sum_exp
from rules.atoms.weighted_norm2 import weighted_norm2
from rules.atoms.weighted_pnorm import weighted_pnorm
from rules.base.errors import DSPError, LocalVariableError
from rules.base.limits import set_limits

__version__ = "0.2.0"

__all__ = [
    "DSPError",
    "LocalVariable",
    "LocalVariableError",
    "MinimizeMaximize",
    "SaddlePointProblem",
    "adaptive",
    "conjugate",
    "diagnose",
    "expectation",
    "explain",
    "for_all",
    "inner",
    "is_dsp",
    "probability",
    "quad_norm",
    "quasidef_quad_form",
    "recourse",
    "saddle_inner",
    "saddle_max",
    "saddle_min",
    "saddle_quad_form",
    "set_limits",
    "sets",
    "simulate",
    "sqrtm_quad_form",
    "to_dcp",
    "weighted_geo_mean",
    "weighted_log_sum_exp",
    "weighted_norm2",
    "weighted_pnorm",
]

hooks.install()
