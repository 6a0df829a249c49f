"""The table that each example fills in: one column for each problem that it solved."""

from typing import Any

import cvxpy as cp
import numpy as np


class NoSolution(Exception):
    """A problem has no optimum, so there is nothing to show for it."""


class Table:
    def __init__(self, title: str, decimals: int) -> None:
        self.title, self.decimals = title, decimals
        self.figures: dict[str, dict[str, float]] = {}
        self.seconds: dict[str, dict[str, float | None]] = {}
        self.series: dict[str, dict[str, np.ndarray]] = {}

    def add(self, column: str, problem: Any, figures: dict[str, Any]) -> None:
        """Record the figures of a problem that has just been solved, and its times."""
        if problem.status != cp.OPTIMAL:
            raise NoSolution(f"the {column} problem is {problem.status}")
        self.figures[column] = {label: float(value) for label, value in figures.items()}
        self.seconds[column] = {
            "compile time (ms)": problem.compilation_time,
            "solve time (ms)": problem.solver_stats.solve_time,
        }

    def draw(self, column: str, label: str, values: Any) -> None:
        """Record a vector for the plot."""
        self.series.setdefault(label, {})[column] = np.ravel(values)

    def __str__(self) -> str:
        rows: dict[str, list[str]] = {"": list(self.figures)}
        for column, figures in self.figures.items():
            for label, value in figures.items():
                rows.setdefault(label, []).append(f"{value:z.{self.decimals}f}")
            for label, seconds in self.seconds[column].items():
                rows.setdefault(label, []).append(
                    "-" if seconds is None else f"{1e3 * seconds:.1f}"
                )
        width = max(12, *[len(column) + 2 for column in self.figures])
        lines = [
            f"  {label:<40}" + "".join(f"{cell:>{width}}" for cell in cells)
            for label, cells in rows.items()
        ]
        return "\n".join([self.title, *lines])
