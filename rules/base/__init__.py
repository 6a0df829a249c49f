"""The border with CVXPY, the errors, and which rules are in force."""
