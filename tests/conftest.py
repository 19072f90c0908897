import matplotlib
import numpy as np
import pytest
from helpers import QUIET, simulate

import dprob_mcmc as dp

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def curve():
    return simulate(lambda a: 3 * np.sin(4 * a), rows=40)


@pytest.fixture(scope="session")
def sampled(curve):
    return dp.fit("y ~ a", curve, random_seed=0, **QUIET)


@pytest.fixture(scope="session")
def ozone():
    return dp.fit("O3 ~ .", dp.load_ozone(), method="eb", mean="zero", **QUIET)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
