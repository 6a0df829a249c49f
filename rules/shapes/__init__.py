"""What a set is, however it was written. A shape describes the entries u that a function uses."""

from rules.shapes.balls import Ellipsoid, MatrixBall, NormBall
from rules.shapes.kinds import Convex, Point, Shape
from rules.shapes.lattices import Integers
from rules.shapes.polytopes import Box, Budget, Hull, Polytope
from rules.shapes.uncertainty import Projection

__all__ = [
    "Box",
    "Budget",
    "Convex",
    "Ellipsoid",
    "Hull",
    "Integers",
    "MatrixBall",
    "NormBall",
    "Point",
    "Polytope",
    "Projection",
    "Shape",
]
