"""The classes of a pattern, named so that they can be copied into a rule."""

import sys
from typing import Any, get_args

import cvxpy as cp

from rules.language.atom import SaddleAtom


def annotation(pattern: Any) -> str:
    """A class of a rule's pattern as source text, which needs `cp`, `dsp` and `rules` imported."""
    if get_args(pattern):
        return " | ".join(map(annotation, get_args(pattern)))
    name, module = pattern.__name__, pattern.__module__
    if module.startswith("cvxpy") and name.endswith("Approx"):  # which older releases lack
        return annotation(pattern.__base__)
    if module.startswith("rules.atoms") and issubclass(pattern, SaddleAtom):
        return f"dsp.{name}"
    places = {"cp": cp, "cp.constraints": cp.constraints, "cp.atoms": cp.atoms}
    for place, holder in {
        **places,
        **{name: sys.modules[name] for name in ("rules", "rules.shapes")},
    }.items():
        if getattr(holder, name, None) is pattern:
            return f"{place}.{name}"
    if module.startswith("cvxpy."):
        return f"cp.{module.removeprefix('cvxpy.')}.{name}"
    return f"{module}.{name}" if module.startswith(("rules.", "rewrite.")) else name
