"""A reference for events and counts: a Gaussian process on their log odds or log mean.

PyMC samples the bandwidths, the scale and any auxiliary parameters, with the process integrated out
by Laplace's method. docs/method.md states the model, and docs/validation.md its accuracy.
"""
