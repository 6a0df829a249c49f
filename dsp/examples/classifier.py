"""Fit a linear classifier to a sample in which one label is rarer than in the population."""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

REGULARIZATION, MARGIN = 0.05, 0.05


def run(features: np.ndarray, labels: np.ndarray, train: np.ndarray, share: float) -> Table:
    """Labels are 1 or -1, `train` is a mask, and `share` estimates how common the label 1 is."""
    theta, bias = cp.Variable(features.shape[1], name="theta"), cp.Variable(name="bias")
    losses = cp.pos(1 - cp.multiply(labels[train], features[train] @ theta + bias))
    penalty = REGULARIZATION * cp.sum_squares(theta)
    nominal = cp.Problem(cp.Minimize(cp.sum(losses) + penalty))

    # The adversary sets the weight of each label, which its samples divide equally.
    mix = cp.Variable(2, nonneg=True, name="mix")
    members = np.column_stack([labels[train] == 1, labels[train] == -1])
    weights = (members / members.sum(axis=0)) @ mix
    mixes = sets.simplex(mix) + sets.box(mix[0], share - MARGIN, share + MARGIN)
    objective = dsp.MinimizeMaximize(dsp.saddle_inner(losses, weights) + penalty)
    robust = dsp.SaddlePointProblem(objective, mixes)

    table = Table("Classifier robust to the weights of its samples", decimals=1)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve(solver=cp.CLARABEL)
        scores = features @ theta.value
        with_bias = np.sign(scores + bias.value) == labels
        # The paper predicts with the bias for the nominal model, and without for the robust one.
        as_published = with_bias if problem is nominal else np.sign(scores) == labels
        figures = {
            "train accuracy (%), robust without bias": 100 * as_published[train].mean(),
            "test accuracy (%), robust without bias": 100 * as_published[~train].mean(),
            "train accuracy (%), both with bias": 100 * with_bias[train].mean(),
            "test accuracy (%), both with bias": 100 * with_bias[~train].mean(),
        }
        table.add(name, problem, figures)
        table.draw(name, "coefficient of each feature", theta.value)
    return table
