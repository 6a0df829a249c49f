"""For authors and readers of rules: notation and numerical checks."""
