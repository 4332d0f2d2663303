"""A primal-dual path-following method that has the level among its unknowns. See `iterate`."""
