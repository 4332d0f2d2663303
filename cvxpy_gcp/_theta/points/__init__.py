"""From an iterate to a point that the verifier may accept: the upper bound."""
