"""The ways in which a candidate can be wrong. Each has its test, its words and its advice."""
