"""Poses the paper's subproblem (10) at a level, and reads theta and its slope (11) from a reply."""
