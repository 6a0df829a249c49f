"""A long-only Markowitz portfolio, when both the mean and the covariance may be wrong."""

import cvxpy as cp
import numpy as np

import dsp
from dsp.examples.table import Table

RISK_AVERSION = 1
MEAN_ERROR = 0.2  # in the units of the returns
COVARIANCE_ERROR = 0.2  # as a share of the product of two assets' volatilities


def run(returns: np.ndarray) -> Table:
    """`returns` has a row for each period and a column for each asset."""
    mean, covariance = returns.mean(axis=0), np.cov(returns, rowvar=False)
    assets, volatility = len(mean), np.sqrt(covariance.diagonal())
    weights = cp.Variable(assets, nonneg=True, name="weights")
    utility = mean @ weights - RISK_AVERSION * cp.quad_form(weights, covariance)

    true_mean = dsp.LocalVariable(assets, name="true_mean")
    true_covariance = dsp.LocalVariable((assets, assets), PSD=True, name="true_covariance")
    plausible = [
        cp.abs(true_mean - mean) <= MEAN_ERROR,
        cp.abs(true_covariance - covariance) <= COVARIANCE_ERROR * np.outer(volatility, volatility),
    ]
    risk = dsp.saddle_quad_form(weights, true_covariance)
    worst_utility = dsp.saddle_min(dsp.inner(true_mean, weights) - RISK_AVERSION * risk, plausible)

    nominal = cp.Problem(cp.Maximize(utility), [cp.sum(weights) == 1])
    robust = cp.Problem(cp.Maximize(worst_utility), [cp.sum(weights) == 1])

    table = Table("Markowitz portfolio", decimals=3)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve(solver=cp.CLARABEL)
        figures = {"nominal objective": utility.value, "worst-case objective": worst_utility.value}
        table.add(name, problem, figures)
        table.draw(name, "weight of each asset", weights.value)
    return table
