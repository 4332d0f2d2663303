"""One pass through CVXPY, and then a numerical pencil for each value of the parameters."""
