"""Weights for an array of antennas that hear a source although its channel is not known exactly."""

import cvxpy as cp
import numpy as np

import dsp
from dsp.examples.table import Table

ANTENNAS, DOUBT = 8, 0.6


def steering(degrees: np.ndarray) -> np.ndarray:
    """The phase at each antenna of a wave from each direction, half a wavelength apart."""
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(degrees)), np.arange(ANTENNAS)))


def run() -> Table:
    channel, jammers = steering(np.array([10.0]))[0], steering(np.array([20.0, -40]))
    w, error = (
        cp.Variable(ANTENNAS, complex=True, name="w"),
        dsp.LocalVariable(ANTENNAS, complex=True, name="error"),
    )
    noise = cp.Minimize(cp.norm2(cp.hstack([3 * jammers @ w, w])))
    gain = dsp.saddle_min(cp.real((channel + error) @ w), [cp.norm2(error) <= DOUBT])

    nominal = cp.Problem(noise, [cp.real(channel @ w) >= 1])
    robust = cp.Problem(noise, [gain >= 1])

    table = Table("A beamformer with an uncertain channel", decimals=3)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve()
        table.add(name, problem, {"noise": noise.value, "worst-case gain": gain.value})
        table.draw(
            name, "gain at each degree from -90", np.abs(steering(np.arange(-90, 91)) @ w.value)
        )
    return table
