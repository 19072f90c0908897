"""Generalised linear candidates, for events and counts."""
