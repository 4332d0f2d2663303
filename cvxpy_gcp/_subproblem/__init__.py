"""Theta, for a model: compile once, assemble and scale per solve, and judge every reply."""
