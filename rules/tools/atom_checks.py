"""Testing what a saddle atom declares against its formula."""

from itertools import combinations

import cvxpy as cp
import numpy as np

from rules.base.errors import CheckError
from rules.base.trees import evaluate
from rules.language.atom import INCREASING, SaddleAtom
from rules.numeric.feasibility import Point
from rules.tools.sampling import is_inside, random_points, show_point

_POINTS, _SLACK = 12, 1e-7


def check_atom(sample: SaddleAtom, random: np.random.Generator) -> None:
    """Curvature, sign and monotonicity, for arguments with the shapes and signs of the sample's."""
    slopes = sample.monotonicity()
    if not isinstance(slopes, tuple | list) or len(slopes) != 2 or not {*slopes} <= {-1, 0, 1}:
        raise CheckError(
            f"{type(sample).__name__}.monotonicity must give a pair, for x and for y, of "
            f"INCREASING, DECREASING or NONMONOTONE. It gave {slopes!r}."
        )
    arguments = [
        cp.Variable(
            arg.shape,
            name=name,
            nonneg=arg.is_nonneg(),
            nonpos=arg.is_nonpos() and not arg.is_nonneg(),
        )
        for name, arg in zip("xy", sample.args, strict=False)
    ]
    atom = sample.copy([*arguments, *sample.args[2:]])
    points, domain = random_points(atom, random, _POINTS), atom.domain

    def require(holds: bool, claim: str, *witnesses: Point) -> None:
        if not holds:
            shown = [
                f"{show_point(arguments, p)}\n  value: {evaluate(atom, p):.6g}" for p in witnesses
            ]
            raise CheckError(
                f"{type(atom).__name__} is not {claim}. Counterexample:\n"
                + "\nand\n".join(shown)
                + "\nIf a point is outside the domain, a restriction is missing."
            )

    for point in points:
        value = evaluate(atom, point)
        require(not np.isnan(value), "defined on all of its declared domain", point)
        require(value >= -_SLACK or not atom.is_nonneg(), "nonnegative, as it declares", point)
        require(value <= _SLACK or not atom.is_nonpos(), "nonpositive, as it declares", point)

    for argument, bend, slope in zip(arguments, (1, -1), atom.monotonicity(), strict=True):
        key, name = argument.id, argument.name()
        for one, other in combinations(points, 2):
            other = one | {key: other[key]}
            middle = one | {key: (one[key] + other[key]) / 2}
            a, b, c = (evaluate(atom, p) for p in (one, middle, other))
            claim = f"{'convex' if bend == 1 else 'concave'} in {name}"
            require(not bend * (b - (a + c) / 2) > _SLACK * (1 + abs(b)), claim, one, middle, other)
        for point in points if slope else ():
            for entry in range(argument.size):
                step = 0.1 * np.eye(1, argument.size, entry).reshape(argument.shape)
                raised = point | {key: point[key] + step}
                if is_inside(domain, raised):
                    change = slope * (evaluate(atom, raised) - evaluate(atom, point))
                    trend = "increasing" if slope == INCREASING else "decreasing"
                    require(
                        not change < -_SLACK, f"{trend} in {name}, as it declares", point, raised
                    )
