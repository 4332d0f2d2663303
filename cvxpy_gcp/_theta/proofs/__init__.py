"""From a dual to a certificate that the verifier may accept: the lower bound."""
