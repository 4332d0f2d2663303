"""What the search asks at each step: a conic solver, or the path-following refinement."""
