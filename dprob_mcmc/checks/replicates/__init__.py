"""The ways of making data for which a candidate is right, to test the real data against."""
