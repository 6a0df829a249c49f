"""The tolerances with which sets and functions are recognised. Each is relative."""

import numpy as np

# Rounding in a sum of a few numbers, against the size of its terms.
ROUNDING = 8 * np.finfo(float).eps
# What is left of a coefficient below this share of its terms has cancelled in an elimination.
CANCELLED = 1e-13
# A constraint that cuts less than this share off the width of a set is implied by the set. It
# covers the rounding of a factorization, and is far below what a solver can see.
NEGLIGIBLE = 1e-10
# A vertex this near a plane lies on it, once the polytope has been scaled to a unit box.
INCIDENT = 1e-9
# A solver finds the end of a set to about this share of its reach.
SOLVED_END = 1e-7
# A bound this near a whole number is that number.
WHOLE = 1e-6
# A constraint this many times as far out as another would hide the other's corners in rounding.
LOOSE = 1e6
