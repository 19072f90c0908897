"""What a call of `evaluate` leaves out is as in the trace's own fit, or there is a warning."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, counted, fixed, mixed, settings, simulate

import dprob_mcmc as dp
from dprob_mcmc.support import compat

LINE = {"line": "a"}


def positive():
    return simulate(lambda a: 8 + 6 * a, 40)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(dp.summary(found), dp.summary(expected), rtol=1e-8)


@pytest.mark.parametrize(
    ("first", "again", "meant"),
    [
        ({"family": "student_t"}, {}, {"family": "student_t"}),
        ({"family": "gamma", "link": "identity"}, {}, {"family": "gamma", "link": "identity"}),
        (
            {"family": "gamma", "link": "identity"},
            {"family": "gamma"},
            {"family": "gamma", "link": "identity"},
        ),
        ({"family": "student_t"}, {"family": "gaussian"}, {}),
        ({"candidates": {"own": dp.GLM("a", family="student_t")}}, {}, {}),
    ],
)
def test_a_continuous_family_and_link_are_kept(first, again, meant):
    posterior = compat.to_groups(fixed("y ~ a", positive(), **{"candidates": LINE} | first))
    found = dp.evaluate(
        posterior["posterior"], "y ~ a", positive(), candidates=LINE, **again, **QUIET
    )
    assert_same(found, fixed("y ~ a", positive(), candidates=LINE, **meant))


def test_subsets_cannot_keep_a_continuous_family_and_say_so():
    idata = fixed("y ~ a", positive(), candidates=LINE, family="student_t")
    with pytest.warns(dp.DProbWarning, match="own fit had family='student_t'"):
        found = dp.evaluate(idata, "y ~ a", positive(), candidates=None, **QUIET)
    assert_same(found, fixed("y ~ a", positive()))
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        dp.evaluate(idata, "y ~ a", positive(), candidates=None, family="gaussian", **QUIET)


def test_a_result_that_does_not_record_its_family_says_so():
    groups = compat.to_groups(fixed("y ~ a", positive(), candidates=LINE, family="student_t"))
    content = json.loads(groups["settings"].attrs["json"])
    del content["specification"]["kinds"]["line"]["asked"]
    groups["settings"].attrs["json"] = json.dumps(content)
    with pytest.warns(dp.DProbWarning, match="too old to record its family="):
        dp.evaluate(groups, "y ~ a", positive(), candidates=LINE, **QUIET)


def test_a_link_outlasts_a_change_to_a_family_that_has_it():
    data = counted(60)
    idata = fixed("binary ~ b", data, family="bernoulli", link="cloglog")
    assert_same(dp.evaluate(idata, "binary ~ b", data, family="binomial", **QUIET), idata)


@pytest.mark.parametrize("options", [{"approximation": "low_rank"}, {"search": "stochastic"}])
def test_the_approximation_and_the_search_are_kept(options):
    idata = fixed("y ~ .", mixed(), **options)
    again = dp.evaluate(idata, "y ~ .", mixed(), **QUIET)
    assert dp.describe(again) == dp.describe(idata)
    assert settings(again)["specification"]["search"] == options.get("search", "auto")
    assert settings(again)["rank"] == settings(idata)["rank"]
    plain = dp.evaluate(idata, "y ~ .", mixed(), approximation="auto", search="auto", **QUIET)
    assert_same(plain, fixed("y ~ .", mixed()))


def test_equal_events_are_known_by_their_trials():
    data = counted(40).assign(k=3, n=lambda d: d["n"] + 4)
    idata = fixed("k ~ b", data, family="binomial", trials="n")
    assert_same(dp.evaluate(idata, "k ~ b", data[::-1], **QUIET), idata)
    with pytest.raises(dp.InputError, match="other values of 'b'"):
        dp.evaluate(idata, "k ~ b", data.assign(n=np.roll(data["n"], 1)), **QUIET)
