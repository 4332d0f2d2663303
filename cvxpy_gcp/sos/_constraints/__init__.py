"""The sum-of-squares constraint, and what a solved one yields."""
