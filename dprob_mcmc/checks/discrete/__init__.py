"""Checks of candidates for events and counts."""
