"""Turns approximate solutions into points and certificates that the verifier accepts."""
