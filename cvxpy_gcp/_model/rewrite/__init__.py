"""Restates a problem that is quasiconvex, but not as it is spelt. No rule changes the optimum."""
