"""Random choices that can be replayed: once for the library, and again for plain CVXPY."""

import cvxpy as cp
import numpy as np


class Symbols:
    """The library's view of the data that changes between solves: Parameters."""

    def __init__(self):
        self.parameters = []

    def hold(self, values, sign):
        parameter = cp.Parameter(np.shape(values[0]), value=values[0], **sign)
        self.parameters.append((parameter, values))
        return parameter

    def solves(self):
        """Set the Parameters for each solve in turn, and yield the same data as numbers."""
        for index in range(2 if self.parameters else 1):
            for parameter, values in self.parameters:
                parameter.value = values[index]
            yield Numbers(index)


class Numbers:
    """The reference's view of that data: its values in the first or in the second solve."""

    def __init__(self, index):
        self.index = index

    def hold(self, values, sign):
        return values[self.index]


class Draw:
    """A stream of choices. The same seed gives the same ones, whatever `data` is.

    Variants of one seed make the same choices with other numbers, as the turns of a loop do.
    """

    def __init__(self, seed, data=None, parameter_rate=0.0, variant=None):
        self.rng, self.data, self.parameter_rate = np.random.default_rng(seed), data, parameter_rate
        self.numbers = self.rng if variant is None else np.random.default_rng([seed, variant])

    def seed(self):
        return int(self.rng.integers(2**32))

    def pick(self, options):
        options = list(options)
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def uniform(self, low, high, shape=None):
        return np.round(self.numbers.uniform(low, high, shape), 2)

    def signed(self, shape=None):
        """Numbers of either sign that are neither tiny nor large."""
        return self.uniform(0.3, 1.5, shape) * self.numbers.choice([-1, 1], shape)

    def datum(self, first, second, **sign):
        """A constant, or at times a Parameter that changes to `second` for the re-solve."""
        return self.data.hold((first, second), sign) if self.chance(self.parameter_rate) else first
