"""From the final term to a checked solution."""
