"""Decay rates and regions of attraction of polynomial systems."""
