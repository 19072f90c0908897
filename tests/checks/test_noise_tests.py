import numpy as np
import pytest
from helpers import fixed, simulate

from dprob_mcmc.checks.calibration import noise_p_values
from dprob_mcmc.results.record import Result


def p_values(data):
    problem = Result.of(fixed("y ~ a", data)).problem
    return noise_p_values(problem, problem.model("a"), ["spread", "shape"], 59, 0, 1, False)


@pytest.mark.parametrize(
    ("response", "wrong"),
    [
        (lambda a, rng: 3 * np.sin(9 * a) + rng.normal(size=len(a)), None),
        (lambda a, rng: np.exp(1.2 * np.cos(7 * a)) * rng.normal(size=len(a)), "spread"),
        (lambda a, rng: a + rng.exponential(size=len(a)), "shape"),
    ],
)
def test_each_test_finds_its_own_fault_and_no_other(response, wrong):
    rng, data = np.random.default_rng(0), simulate(lambda a: a, 100)
    found = [p_values(data.assign(y=response(data["a"], rng))) for _ in range(12)]
    for part in ("spread", "shape"):
        rejections = sum(one[part] <= 0.05 for one in found)
        # A size of 5% gives over 3 in 12 one time in 450. studies/noise_study.py measures it.
        assert rejections >= 10 if part == wrong else rejections <= 3
