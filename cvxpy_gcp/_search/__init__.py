"""The scalar search for the least feasible level. It sees floats only, and never CVXPY."""
