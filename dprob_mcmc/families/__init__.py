"""Distributions of a response, one to a file."""
