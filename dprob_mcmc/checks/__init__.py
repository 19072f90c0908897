"""Whether a candidate is adequate, where it fails, and how far the answer can be trusted."""

LEVEL = 0.05
"""The significance level of every verdict."""
