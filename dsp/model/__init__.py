"""What a model is written with: local variables, extrema and robust constraints."""
