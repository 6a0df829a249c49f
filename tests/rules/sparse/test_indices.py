"""The quick ways to number keys, against NumPy's."""

import numpy as np
import pytest

from rules.sparse.indices import distinct


@pytest.mark.parametrize("size", [0, 1, 50, 2000, 2001, 10_000])
@pytest.mark.parametrize(
    "low, high", [(0, 1), (-700, 900), (2**40, 2**40 + 3000), (-(2**62), 2**62)]
)
@pytest.mark.parametrize("arrange", [np.asarray, np.sort, np.unique])
def test_distinct(size, low, high, arrange):
    keys = arrange(np.random.default_rng(0).integers(low, high, size))
    for found, right in zip(distinct(keys), np.unique(keys, return_inverse=True), strict=True):
        assert found.dtype == right.dtype and np.array_equal(found, right)
