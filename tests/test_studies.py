"""The validation studies run, at their smallest size."""

import pytest
from helpers import script


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("ozone_study.py --replications 2 --cores 1", "| 1 | 5.61e-27 |"),
        ("curvature.py --replications 2 --cores 1", "| 0.0500 |"),
        ("many_predictors.py --settings defaults --replications 1", "Of 1 data sets"),
        ("inclusion_study.py --replications 1 --cores 1", "| 9 | beta-binomial 1, 1 |"),
        ("candidates_study.py sizes --only gamma --replications 1 --cores 1", "| gamma | gamma |"),
        ("adequacy_study.py --replications 2 --cores 1", "| case-3 | 500 | 1 | 100.0"),
        ("noise_study.py tests --replications 1 --cores 1", "| shape: two modes |"),
        ("dependence_study.py parts --only unequal --replications 1 --cores 1", "| 10 unequal"),
        ("check_study.py outliers --only poisson --replications 1 --cores 1", "| Simulated |"),
        ("families_study.py sizes --only probit --replications 1 --cores 1", "| ordinal, probit |"),
        ("improve_study.py planted --only logarithm --replications 1 --cores 1", "| a logarithm |"),
        ("counts_study.py binary --replications 1 --cores 1", "| a wave |"),
    ],
)
def test_each_study_runs(command, expected):
    assert expected in script(*f"studies/{command}".split())
