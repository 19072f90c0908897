"""A continuous response with a hurdle: exact zeros, and for a proportion exact ones.

By the chain rule its divergence is a sum over parts: whether a row is zero, whether another is one,
and the value of the rest. Each part is an ordinary analysis of the rows that reach it.
"""
