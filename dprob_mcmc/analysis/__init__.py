"""The calls that start an analysis."""
