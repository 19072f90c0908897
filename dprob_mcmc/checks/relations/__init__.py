"""The test of whether the rows are related in ways that a candidate leaves out."""
