"""Chooses which search a problem gets, runs its stages, and concludes from them."""
