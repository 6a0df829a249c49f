"""The coefficients of a running sum."""

import numpy as np

from rules.base import limits
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, distinct_pairs
from rules.sparse.systems import complement


class RunningPairs:
    """Once a term has used a column, every later sum of its sequence does.

    Pair k is the sum `rows[k]` with the column `columns[k]`. Those of one column follow in time.
    """

    def __init__(self, rows: Ints, columns: Ints, sequences: Ints) -> None:
        length, count = sequences.shape
        time, sequence = np.divmod(sequences.ravel().argsort()[rows], count)
        owners, names, runs = distinct_pairs(sequence, columns)
        first = np.full(len(names), length)
        np.minimum.at(first, runs, time)
        lengths = length - first
        limits.check(lengths.sum())
        self._starts = lengths.cumsum() - lengths
        run = np.arange(len(names)).repeat(lengths)
        times = np.arange(len(run)) - (self._starts - first)[run]
        self.rows, self.columns = sequences[times, owners[run]], names[run]
        self.places = (self._starts - first)[runs] + time  # of the pairs that were given

    def differences(self, sums: Affine) -> Affine:
        later = complement(self._starts, sums.size)
        return sums - sums.take(later - 1).scatter(later, sums.size)
