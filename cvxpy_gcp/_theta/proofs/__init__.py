"""From a dual to a certificate that the judge may accept: the lower bound."""
