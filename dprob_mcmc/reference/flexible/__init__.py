"""A reference whose noise may change in size and in shape.

    y = m(x) + s(x) e,    e ~ sum over k of w_k(x) N(location_k - their mean at x, variance_k)

m and log s are Gaussian processes. The weights are a Dirichlet process's, tilted by a third one:
w_k(x) is in proportion to mass_k exp(lean_k tanh h(x)). All of it is in the units of a pilot fit's
noise. `model.py` states the model in full, and docs/method.md gives the reasons for it.
"""
