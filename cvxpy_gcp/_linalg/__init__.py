"""A problem in numbers: sparse rows, cones and pencils. It knows no solver and no CVXPY."""
