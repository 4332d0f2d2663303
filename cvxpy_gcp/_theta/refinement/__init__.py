"""Takes a solver's vector from eight digits to all that floats have."""
