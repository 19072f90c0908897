"""Models whose rows are related by group, time or place."""
