import numpy as np
import pytest
from helpers import fixed, simulate

from dprob_mcmc.checks.kinds import replicates_of
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.results.record import Result


def p_values(data):
    result = Result.of(fixed("y ~ a", data))
    trial = Trial(result.model("a"), False, 60, 0, "wild", 1, 1, False, ("spread", "shape"))
    replicates = replicates_of(result, result.problem, trial)
    return {aspect.name: aspect.p_value(replicates) for aspect in replicates.aspects}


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
