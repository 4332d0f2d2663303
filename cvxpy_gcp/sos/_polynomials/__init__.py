"""Polynomials whose coefficients are numbers or CVXPY expressions."""
