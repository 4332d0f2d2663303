"""From an iterate to a point that the judge may accept: the upper bound."""
