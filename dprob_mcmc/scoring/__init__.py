"""Divergences, weights and their averages over the draws."""
