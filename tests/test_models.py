"""The scripts that users copy run, at a small size."""

import pytest
from helpers import script


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("ozone.py --draws 10 --chains 1", "It is not adequate"),
        ("own_hyperpriors.py --draws 60 --tune 60", "pareto_k"),
    ],
)
def test_each_script_runs(command, expected):
    assert expected in script(*f"models/{command}".split())
