"""Rows that are related by group, time or place, and regression on such rows."""
