"""Small made-up inputs for the examples that otherwise need the paper's files."""

from typing import Any

import numpy as np


def bonds() -> dict[str, Any]:
    """Eight coupon bonds that mature in 1 to 15 years, priced on a rising curve."""
    periods, maturities = np.arange(1, 31), np.arange(2, 31, 4)[:, None]
    coupons = np.linspace(1, 2.5, len(maturities))[:, None]
    flows = coupons * (periods <= maturities) + 100 * (periods == maturities)
    yields = 0.015 + 0.005 * (1 - np.exp(-periods / 10))
    prices = flows @ np.exp(-periods * yields)
    market = np.full(len(flows), 1 / len(flows))
    return {"flows": flows, "prices": prices, "market": market, "yields": yields}


def classifier() -> dict[str, Any]:
    """Two overlapping clouds. Half the test labels are 1, but only a fifth of the training ones."""
    labels = np.repeat([1, -1, 1, -1], [12, 48, 250, 250])
    noise = np.random.RandomState(0).normal(size=(len(labels), 3))
    features = noise + 0.4 * labels[:, None]
    train = np.arange(len(labels)) < 60
    return {"features": features, "labels": labels, "train": train, "share": 0.5}


def markowitz() -> dict[str, Any]:
    """Ten years of monthly returns, in percent, of four assets that follow one market."""
    random = np.random.RandomState(0)
    noise = random.normal(size=(120, 4)) + 0.5 * random.normal(size=(120, 1))
    return {"returns": np.array([1.2, 0.9, 0.7, 0.4]) + np.array([2, 1.2, 0.8, 0.3]) * noise}
