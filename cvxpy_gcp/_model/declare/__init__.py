"""What users write, beside CVXPY's own constraints."""
