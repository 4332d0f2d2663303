"""What every step may use: types, optional imports and CVXPY's undocumented names."""
