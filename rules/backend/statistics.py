"""A solver's own statistics, with the values of the objective in the user's units."""

from collections.abc import Callable
from typing import Any

# Names in lower case, for all solvers: of values of the objective, and of what holds more of them.
_VALUES = {
    "objective_function_value", "mip_dual_bound", "objval", "objbound", "objboundc", "poolobjval",
    "poolobjbound", "bestobj", "bestbnd", "value", "getobjval", "getdualbound", "getprimalbound",
    "pobj", "dobj", "pcost", "dcost", "gap", "obj_val", "dual_obj_val", "primal_obj", "dual_obj",
    "duality_gap", "getvalue", "getsolobjval",
}  # fmt: skip
_HOLDERS = {"info", "model", "solution"}


def unscaled(statistics: Any, cost: float) -> Any:
    """The statistics of a solve whose objective was multiplied by `cost`."""
    if isinstance(statistics, dict):
        return {name: _entry(str(name), value, cost) for name, value in statistics.items()}
    return statistics if statistics is None else _View(statistics, cost)


def _entry(name: str, value: Any, cost: float) -> Any:
    if name == "getAttr":  # Gurobi's
        return lambda key, *rest: _entry(key, value(key, *rest), cost)
    if name == "getObjective":
        return lambda *args: _View(value(*args), cost)
    if name.lower() in _HOLDERS:
        return unscaled(value, cost)
    if name.lower() not in _VALUES or value is None:
        return value
    return _divided(value, cost) if callable(value) else value / cost


def _divided(method: Callable[..., float], cost: float) -> Callable[..., float]:
    return lambda *args, **options: method(*args, **options) / cost


class _View:
    """Stands for an object of the solver's, whose attributes cannot be set."""

    def __init__(self, statistics: Any, cost: float) -> None:
        self._statistics, self._cost = statistics, cost

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as asked of a copy that has no state yet
            raise AttributeError(name)
        return _entry(name, getattr(self._statistics, name), self._cost)

    def __dir__(self) -> list[str]:
        return dir(self._statistics)

    def __repr__(self) -> str:
        return repr(self._statistics)
