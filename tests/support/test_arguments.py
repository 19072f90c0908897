"""Every argument of every public function refuses a value of the wrong type."""

import inspect
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, fixed, mixed

import dprob_mcmc as dp

FUNCTIONS = [name for name in dp.__all__ if not isinstance(getattr(dp, name), type)]
NEVER_RIGHT = [object(), b"a", np.array([["a", "b"]]), {"a": object()}]


@pytest.fixture(scope="module")
def needed(sampled, tmp_path_factory):
    """A right value for each argument that has no default."""
    path = tmp_path_factory.mktemp("arguments") / "rows.csv"
    mixed(30).to_csv(path, index=False)
    return {
        "formula": "y ~ a + b",
        "data": mixed(30),
        "model": "y ~ a",
        "new_data": mixed(30),
        "idata": sampled,
        "trace": fixed("y ~ a + b", mixed(30)),
        "method": "g_prior",
        "weights": sampled,
        "path": path,
        "function": lambda rng: {},
        "replications": 1,
        "random_seed": 1,
        "mean_function": np.sin,
        "uses": [0],
    }


def wrong_values(parameter):
    by_default = {bool: ["no", 2, 0.5], int: ["3", 2.5, 2.0, True], float: ["0.5", True]}
    return NEVER_RIGHT + by_default.get(type(parameter.default), [])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_argument_takes_a_value_of_the_wrong_type(name, needed):
    function = getattr(dp, name)
    parameters = dict(inspect.signature(function).parameters)
    if parameters.pop("options", None):  # which are those of fit
        parameters = dict(inspect.signature(dp.fit).parameters) | parameters
        parameters["data"] = inspect.signature(dp.fit).parameters["data"]
    given = {key: needed[key] for key, own in parameters.items() if own.default is own.empty}
    for key, parameter in parameters.items():
        for value in wrong_values(parameter):
            with pytest.raises(dp.InputError):
                function(**given | {key: value})
                pytest.fail(f"{name} took {key}={value!r}")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: dp.calibrate(r, progressbar="no"), "progressbar must be True or False, not 'no"),
        (lambda r: dp.summary(r, True), "estimator must be a whole number, not True"),
        (lambda r: dp.prior_sensitivity(r, 0.8), "powers must be a list, each item a number"),
        (lambda r: dp.plot_inclusion(r, ax=plt.figure()), "ax must be a Matplotlib Axes"),
        (lambda r: dp.plot_misfit(r, figure=plt.gca()), "figure must be a Matplotlib Figure"),
        (lambda r: dp.plot_dprob(r, ax=plt.subplots(2)[1]), "ax must be a Matplotlib Axes"),
        (lambda r: dp.save("result.nc", r), "path must be text or a path"),
        (lambda r: fixed("y ~ a", mixed(), always={"a": False}), "always must be text or a list"),
        (lambda r: fixed("y ~ a", mixed(), always="0 + a"), "Every subset has an intercept"),
        (lambda r: dp.true_divergence(np.sin, [0], inputs=2.0), "inputs must be a whole number"),
    ],
)
def test_the_error_names_the_argument(sampled, call, message):
    with pytest.raises(dp.InputError, match=message):
        call(sampled)


@pytest.mark.parametrize(
    "candidate",
    [
        lambda: dp.GLM(3),
        lambda: dp.GLM("b", family=["poisson"]),
        lambda: dp.Nonlinear(3),
        lambda: dp.Nonlinear("c * b", start=[1.0]),
        lambda: dp.Nonlinear("c * b", start={"c": "1"}),
        lambda: dp.Sampled("model", "trace"),
    ],
)
def test_a_candidate_with_a_field_of_the_wrong_type_is_refused(candidate):
    with pytest.raises(dp.InputError):
        fixed("count ~ b", counted(30), candidates={"it": candidate()})


def test_values_that_mean_the_same_are_taken(sampled, needed):
    expected = dp.summary(fixed("y ~ .", mixed(), always=["a"], max_terms=2, g=2.0))
    for always, progressbar in [
        (iter(["a"]), 0),
        (pd.Index(["a"]), np.False_),
        ({"a"}, None),
        (np.str_("a"), "combined"),
    ]:
        found = fixed(
            "y ~ .", mixed(), always=always, progressbar=progressbar, max_terms=np.int8(2), g=2
        )
        pd.testing.assert_frame_equal(dp.summary(found), expected)
    assert dp.true_divergence(lambda x: x, iter([0])) == pytest.approx(0, abs=1e-12)
    with Path(needed["path"]).open() as file:
        assert dp.read_table(file, text="f", numbers=None).shape == (30, 4)


def test_a_public_function_keeps_its_identity():
    assert pickle.loads(pickle.dumps(dp.fit)) is dp.fit
    assert dp.fit.__doc__.startswith("Compute D-probabilities")
    with pytest.raises(TypeError, match="positional argument"):
        dp.load_ozone(1)
    with pytest.raises(TypeError, match="unexpected keyword argument 'draw'"):
        dp.fit("y ~ a", mixed(), draw=3, **QUIET)


def test_an_option_with_nothing_to_act_on_gets_a_warning(needed):
    with pytest.warns(dp.DProbWarning, match="The file is text, so it was read without sheet="):
        dp.read_table(needed["path"], sheet="second")
    with pytest.warns(dp.DProbWarning, match="g= is the prior of Gaussian formulas"):
        fixed("y ~ a", mixed(), g=3, candidates={"curve": dp.Nonlinear("c * a")})
