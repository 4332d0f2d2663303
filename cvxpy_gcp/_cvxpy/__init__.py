"""Reads, copies and compiles CVXPY's expressions. Only this package uses its private names."""
