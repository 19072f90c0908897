"""The reference for events and counts whose rows are related by group, time or place."""
