"""The Gaussian process that every reference is built on: its solver, rank, warps and modes."""
