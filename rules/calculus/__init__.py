"""The saddle calculus: from an expression to a lifted bilinear form."""
