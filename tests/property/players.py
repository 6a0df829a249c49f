"""A player: a vector, at times a matrix too, their attributes, and a compact set."""

import copy
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from tests.property import sets
from tests.property.draws import Draw, Numbers

# Each attribute as the library gets it, and as the constraints that the reference gets instead.
_LOWER, _UPPER = np.array([-0.5, -np.inf, 0.0, -1.0]), np.array([np.inf, 0.6, 0.5, 0.4])
VECTOR_ATTRIBUTES = {
    "free": (lambda n: {}, lambda v: []),
    "nonneg": (lambda n: {"nonneg": True}, lambda v: [v >= 0]),
    "nonpos": (lambda n: {"nonpos": True}, lambda v: [v <= 0]),
    "bounds": (lambda n: {"bounds": [-0.4, 0.7]}, lambda v: [v >= -0.4, v <= 0.7]),
    "some_bounds": (
        lambda n: {"bounds": [_LOWER[:n], _UPPER[:n]]},
        lambda v: [v >= np.maximum(_LOWER[: v.size], -99), v <= np.minimum(_UPPER[: v.size], 99)],
    ),
}
MATRIX_ATTRIBUTES = {
    "free": ({}, lambda M: []),
    "symmetric": ({"symmetric": True}, lambda M: [M[0, 1] == M[1, 0]]),
    "PSD": ({"PSD": True}, lambda M: [M[0, 1] == M[1, 0], M >> 0]),
    "NSD": ({"NSD": True}, lambda M: [M[0, 1] == M[1, 0], M << 0]),
    "diag": ({"diag": True}, lambda M: [M[0, 1] == 0, M[1, 0] == 0]),
    "sparsity": ({"sparsity": ([0, 0, 1], [0, 1, 1])}, lambda M: [M[1, 0] == 0]),
}


@dataclass
class Position:
    """A player's variables with their constraints, or constants in their place."""

    player: "Player"
    parts: list
    constraints: list = field(default_factory=list)

    def read(self, present, value_of=lambda variable: variable.value):
        """The values of the parts. One that the model never mentions stays at its anchor."""
        ids = {variable.id for variable in present}
        values = [
            value_of(part) if part.id in ids else anchor
            for part, anchor in zip(self.parts, self.player.anchors, strict=True)
        ]
        assert all(value is not None for value in values), "a variable was left without a value"
        return [value.toarray() if sp.issparse(value) else np.array(value) for value in values]


class Player:
    variant = None

    def __init__(self, draw, name, first_set=None, matrix_rate=0.35):
        self.name, self.seed, self.parameter_rate = name, draw.seed(), draw.parameter_rate
        self.attribute = draw.pick(["free", "free", "nonneg", *VECTOR_ATTRIBUTES])
        self.sets = [first_set or draw.pick(sets.BOUNDED)]
        self.sets += [draw.pick(sets.UNBOUNDED) for _ in range(draw.pick([0, 0, 1, 2]))]
        if draw.chance(0.15):
            self.sets.append(draw.pick(("box", "ball_1", "ball_2", "budget", "abs_box")))
        sign = -1 if self.attribute == "nonpos" else 1
        self.anchors = [sign * draw.uniform(0.1, 0.22, draw.pick([3, 4]))]
        self.matrix = None
        if draw.chance(matrix_rate):
            self.matrix = draw.pick(MATRIX_ATTRIBUTES), draw.pick(sets.MATRIX)
            sign = -1 if self.matrix[0] == "NSD" else 1
            self.anchors.append(sign * np.diag(draw.uniform(0.3, 0.8, 2)))

    def variables(self, data, kind=cp.Variable, reused=None):
        """New variables of the class `kind`, or the `reused` ones, in the player's set."""
        draw = Draw(self.seed, data, self.parameter_rate, self.variant)
        plain = isinstance(data, Numbers)
        anchor, (attributes, spelled_out) = self.anchors[0], VECTOR_ATTRIBUTES[self.attribute]
        v = kind(anchor.size, name=self.name, **({} if plain else attributes(anchor.size)))
        v = reused[0] if reused else v
        position = Position(self, [v], spelled_out(v) if plain else [])
        for name in self.sets:
            position.constraints += (sets.BOUNDED | sets.UNBOUNDED)[name](draw, v, anchor, kind)
        if self.matrix:
            attributes, spelled_out = MATRIX_ATTRIBUTES[self.matrix[0]]
            M = kind((2, 2), name=self.name.upper(), **({} if plain else attributes))
            M = reused[1] if reused else M
            position.parts.append(M)
            position.constraints += spelled_out(M) if plain else []
            position.constraints += sets.MATRIX[self.matrix[1]](draw, M, self.anchors[1], kind)
        return position

    def in_another_set(self, draw):
        twin = copy.copy(self)
        twin.seed, twin.sets = draw.seed(), [draw.pick([self.sets[0], draw.pick(sets.BOUNDED)])]
        return twin

    def at(self, point):
        return Position(self, [cp.Constant(value) for value in point])

    def __repr__(self):
        return f"{self.name}: {self.attribute} in {self.sets}, matrix {self.matrix}"
