"""The public functions and classes that run a solve."""
