"""A two-stage model beside the column-and-constraint generation that people write for it.

    python -m bench.two_stage [--sizes 10 15 20] [--seeds 3]

Depots are opened and sized, demand is seen, and goods are shipped, with data drawn as in Zeng and
Zhao (2013). The hand-written side is told a bound on the prices, and how much stock suffices.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from statistics import geometric_mean
from typing import Any

import cvxpy as cp
import numpy as np

import dsp

_GUESSED_PRICE, _GAP = 1e4, 1e-4


class Depots:
    def __init__(self, n: int, seed: int) -> None:
        rng, self.n, self.gamma = np.random.default_rng(seed), n, max(round(0.3 * n), 1)
        self.base = rng.uniform(10, 500, n)
        self.swing, room = self.base * rng.uniform(0.1, 0.5, n), rng.uniform(200, 700, n)
        room *= max(1, 1.3 * (self.base + self.swing).sum() / room.sum())
        fee, price = rng.uniform(100, 1000, n), rng.uniform(10, 100, n)
        self.cost, opened = rng.uniform(1, 1000, (n, n)), cp.Variable(n, boolean=True)
        self.size = cp.Variable(n, nonneg=True)
        self.now = fee @ opened + price @ self.size
        self.first = [self.size <= cp.multiply(room, opened)]

    def shipping(self, g: Any) -> tuple[cp.Expression, list[cp.Constraint], cp.Variable]:
        ship, demand = (
            cp.Variable(self.cost.shape, nonneg=True),
            self.base + cp.multiply(self.swing, g),
        )
        rows = [cp.sum(ship, axis=1) <= self.size, cp.sum(ship, axis=0) >= demand]
        return cp.sum(cp.multiply(self.cost, ship)), rows, ship

    def saddle(self) -> float:
        g = dsp.LocalVariable(self.n)
        total, rows, ship = self.shipping(g)
        later = dsp.recourse(cp.Minimize(total), rows, [ship])
        worst = dsp.saddle_max(later, [g >= 0, g <= 1, cp.sum(g) <= self.gamma])
        return cp.Problem(cp.Minimize(self.now + worst), self.first).solve(solver=cp.HIGHS)

    def hand(self) -> float:
        bound, upper = cp.Variable(nonneg=True), np.inf
        enough = self.base.sum() + np.sort(self.swing)[-self.gamma :].sum()
        rows = [*self.first, cp.sum(self.size) >= enough]
        while True:
            lower = _solve(cp.Minimize(self.now + bound), rows)
            pay, rent, extra = (cp.Variable(self.n, bounds=[0, _GUESSED_PRICE]) for _ in range(3))
            g = cp.Variable(self.n, boolean=True)
            dual = [pay[None, :] - rent[:, None] <= self.cost, cp.sum(g) <= self.gamma]
            dual += [extra <= pay, extra <= _GUESSED_PRICE * g]
            gain = self.base @ pay + self.swing @ extra - (self.size.value + 1e-7) @ rent
            upper = min(upper, self.now.value + _solve(cp.Maximize(gain), dual))
            if upper - lower <= _GAP * upper:
                return upper
            total, own, _ = self.shipping(g.value.round())
            rows += [*own, total <= bound]


def _solve(objective: Any, constraints: list[cp.Constraint]) -> float:
    return cp.Problem(objective, constraints).solve(solver=cp.HIGHS, mip_rel_gap=_GAP / 10)


def _timed(side: Callable[[], float]) -> tuple[float, float]:
    start = time.process_time()
    return side(), time.process_time() - start


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m bench.two_stage", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 15, 20])
    parser.add_argument("--seeds", type=int, default=3, help="how many models of each size")
    args = parser.parse_args(arguments)
    if min(*args.sizes, args.seeds) < 1:
        parser.error("sizes and seeds must be at least 1")
    ratios = []
    print("size  seed  by hand    value  time")
    for n, seed in ((n, seed) for n in args.sizes for seed in range(args.seeds)):
        model = Depots(n, seed)
        (right, theirs), (value, ours) = _timed(model.hand), _timed(model.saddle)
        ratios.append(ours / theirs)
        print(f"{n:4}{seed:6}{theirs:7.1f} s{value / right:9.5f}{ratios[-1]:6.2f}", flush=True)
    print(f"time {geometric_mean(ratios):.2f} in the mean, {max(ratios):.2f} at most")


if __name__ == "__main__":
    main()
