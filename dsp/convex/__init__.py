"""A `cp.Problem` with DSP content."""
