"""The ways to an answer: one convex solve, a search on pencils, or a search on sublevel sets."""
