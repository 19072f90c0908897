"""The Gaussian-process reference. It knows nothing of the candidates.

A *point* is the vector (log bandwidth_1, ..., log bandwidth_p, log scale).
"""
