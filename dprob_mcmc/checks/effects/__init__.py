"""Averages of the mean response over the rows, under a candidate and under the reference."""
