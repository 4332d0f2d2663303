"""Evaluates theta, and proposes points and certificates. Nothing here makes a bound."""
