"""Modes, coordinates and chains, for the hyperparameters of any reference."""
