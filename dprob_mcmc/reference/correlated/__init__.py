"""The reference for a continuous response whose rows are related by group, time or place."""
