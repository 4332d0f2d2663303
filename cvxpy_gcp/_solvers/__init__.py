"""Numerical cone programs, and the solvers that take them."""
