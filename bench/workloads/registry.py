"""What a workload is, and the decorator that adds one."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class Models:
    """Builders of one problem from shared data. Each call returns a fresh model."""

    saddle: Callable[[ModuleType], Any]  # takes `dsp`: ours, or dsp-cvxpy's
    hand: Callable[[], Any]
    rsome: Callable[[ModuleType], Any] | None = None  # takes `rsome`, returns an `ro.Model`


@dataclass(frozen=True)
class Workload:
    name: str
    make: Callable[[int], Models]
    size: int
    sizes: tuple[int, ...]
    degree: int


WORKLOADS: dict[str, Workload] = {}


def workload(
    size: int, others: tuple[int, ...] = (), degree: int = 1
) -> Callable[[Callable[[int], Models]], Callable[[int], Models]]:
    """Register a function from a size to `Models`, under the function's name.

    The table uses `size`; the plot and `pytest bench` use the `others` too. The problem must
    have a finite optimal value at each. Its data grow as `size ** degree`.
    """

    def register(make: Callable[[int], Models]) -> Callable[[int], Models]:
        name = make.__name__
        if name in WORKLOADS:
            raise ValueError(f"there is already a workload named {name}")
        WORKLOADS[name] = Workload(name, make, size, tuple(sorted({size, *others})), degree)
        return make

    return register
