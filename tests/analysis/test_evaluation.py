"""A result answers for the fit that made it, whatever is done to it in ArviZ."""

import warnings

import arviz as az
import literal
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import QUIET, eb, fixed, held, mixed, random_trace, settings, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.support import compat, limits


def evaluate(*arguments, **options):
    return dp.evaluate(*arguments, **QUIET, **options)


def literal_log_dprob(posterior, x, y, design, flat=True, line=None):
    """`line` is the variance with which the default reference holds a single predictor."""
    added, spent = (0, 0) if line is None else (line * literal.projection(x), design.shape[1])
    widths = posterior["bandwidth"].to_numpy().reshape(-1, x.shape[1])
    hats = (
        literal.reference_hat(literal.kernel(x, x, width, scale) + added, flat)
        for width, scale in zip(widths, posterior["scale"].to_numpy().ravel(), strict=True)
    )
    return -np.mean([literal.n_kl(hat, literal.candidate_hat(design), y, spent)[0] for hat in hats])


def thin(idata, factor):
    if hasattr(az, "thin"):
        return az.thin(idata, factor=factor)
    return idata["posterior"].isel(draw=slice(None, None, factor))


def test_evaluate_gives_what_fit_gave(curve, sampled):
    blank = {name: group.copy() for name, group in compat.to_groups(sampled).items()}
    blank["scores"]["log_dprob"] = 0 * blank["scores"]["log_dprob"]
    again = evaluate(blank, "y ~ a", curve)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(sampled), check_exact=True)
    assert dp.describe(again) == dp.describe(sampled)


def test_new_candidates_on_selected_draws(curve, sampled):
    few = sampled.isel(draw=slice(0, None, 75))
    with pytest.raises(dp.InputError, match="draws were changed"):
        dp.summary(few)
    with pytest.warns(dp.DProbWarning, match="does not hold 'poly"):
        found = evaluate(few, "y ~ a", curve.sample(frac=1), candidates={"square": "poly(a, 2)"})
    x, y = literal.unit(curve[["a"]].to_numpy()), curve["y"].to_numpy()
    expected = literal_log_dprob(
        few["posterior"], x, y, x ** np.arange(3), line=held(sampled)["terms"]["a"]
    )
    assert dp.summary(found)["log_dprob"].item() == pytest.approx(expected, abs=1e-7)


def test_thinning_keeps_the_mean():
    data = simulate(lambda a, b: 5 + a, 20, 2)
    whole = evaluate(random_trace(2), "y ~ b + a", data, mean="zero")
    x, y = literal.unit(data[["b", "a"]].to_numpy()), data["y"].to_numpy()
    expected = literal_log_dprob(thin(whole, 2), x, y, np.ones((20, 1)), flat=False)
    found = dp.summary(evaluate(thin(whole, 2), "y ~ a + b", data))
    assert found.loc["1", "log_dprob"] == pytest.approx(expected, abs=1e-8)
    with pytest.raises(dp.InputError, match="sampled with mean='zero'"):
        evaluate(thin(whole, 2), "y ~ a + b", data, mean="constant")
    with pytest.warns(dp.DProbWarning, match="does not record the reference"):
        evaluate(compat.to_groups(whole)["posterior"].drop_attrs(), "y ~ b + a", data)


def test_a_posterior_alone_keeps_its_warps_in_any_order():
    data = simulate(lambda a, b: 5 * a, 60, 2).assign(a=lambda d: np.exp(10 * d["a"]))
    idata = eb("y ~ a + b", data)
    again = evaluate(compat.to_groups(idata)["posterior"], "y ~ b + a", data)
    assert list(settings(again)["specification"]["warps"]) == ["a"]
    np.testing.assert_allclose(dp.summary(again)["kl"], dp.summary(idata)["kl"], atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"g": 2.0},
        {"always": ["a"]},
        {"candidates": {"it": "a"}},
        {"candidates": {"it": "a"}, "prior_covariance": {"it": np.eye(2)}},
    ],
)
def test_an_option_of_the_fit_is_not_dropped_in_silence(options):
    idata, last = fixed("y ~ .", mixed(), **options), list(options)[-1]
    rest = {name: value for name, value in options.items() if name != last}
    with pytest.warns(dp.DProbWarning, match=f"own fit had {last}="):
        evaluate(idata, "y ~ .", mixed(), **rest)
    with warnings.catch_warnings(action="error", category=dp.DProbWarning):
        evaluate(idata, "y ~ .", mixed(), **rest, **{last: None})
        again = evaluate(idata, "y ~ .", mixed(), **options)
    pd.testing.assert_frame_equal(dp.summary(again), dp.summary(idata))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": lambda d: d["y"] ** 2}, "another response"),
        ({"y": lambda d: d["y"].to_numpy()[::-1]}, "other values of 'a', 'b'"),
        ({"a": lambda d: np.exp(d["a"])}, "other values of 'a',"),
        ({"b": lambda d: np.roll(d["b"], 1)}, "other values of 'b',"),
        ({"f": lambda d: np.sort(d["f"])}, "other values of 'f',"),
    ],
)
def test_draws_cannot_part_from_their_data(change, message):
    idata = fixed("y ~ .", mixed())
    with pytest.raises(dp.InputError, match=message):
        evaluate(idata, "y ~ .", mixed().assign(**change))


def test_new_units_and_new_names_for_levels_are_the_same_data():
    idata, data = fixed("y ~ .", mixed()), mixed().replace({"high": "top"})
    again = evaluate(idata, "y ~ .", data.assign(a=32 + 1.8 * data["a"]))
    np.testing.assert_allclose(dp.summary(again)["kl"], dp.summary(idata)["kl"], atol=1e-10)


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (random_trace(3), "a bandwidth for each of 'a'"),
        (random_trace(1).assign_coords(p=["z"]), "bandwidths for 'z'"),
        (random_trace(1).drop_vars("scale"), "must have 'scale'"),
        (-random_trace(1), "positive and finite"),
        ([1, 2], "posterior group"),
    ],
)
def test_evaluate_refuses_a_trace_that_does_not_fit(curve, trace, message):
    with pytest.raises(dp.InputError, match=message):
        dp.evaluate(trace, "y ~ a", curve)


def test_reordered_and_transposed_results_answer_the_same():
    data = mixed(30)
    idata = evaluate(random_trace(3), "y ~ .", data)
    groups = compat.to_groups(idata)
    dims = ("predictor", "model", "term", "estimator", "column", "draw")
    turned = {
        name: group.isel({dim: slice(None, None, -1) for dim in dims}, missing_dims="ignore")
        for name, group in groups.items()
    }
    turned = {name: group.transpose() for name, group in turned.items()}
    for answer in (
        dp.summary,
        dp.misfit,
        dp.coefficients,
        lambda result: dp.inclusion(result).sort_index(),
        lambda result: dp.predict(result, data, "reference"),
    ):
        pd.testing.assert_frame_equal(answer(turned), answer(idata))
    with pytest.raises(dp.InputError, match="bandwidths of 'b', 'f' were taken out"):
        dp.predict(idata.sel(predictor=["a"]), data, "reference")
    with pytest.raises(dp.InputError, match="Rows or columns were taken out"):
        dp.summary(idata.isel(row=slice(20)))


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_the_log_likelihood_is_each_rows_density_given_the_others(approximation):
    data, trace = simulate(lambda a: 2 * a, 20), random_trace(1)
    idata = evaluate(trace, "y ~ a", data, mean="zero", approximation=approximation)
    stored, y = idata["log_likelihood"]["y"], data["y"].to_numpy()
    x, draw = literal.unit(data[["a"]].to_numpy()), trace.isel(chain=1, draw=9)
    joint = literal.kernel(x, x, draw["bandwidth"].values, draw["scale"].item()) + np.eye(20)
    for i in (0, 7):
        rest = np.arange(20) != i
        inverse = np.linalg.inv(joint[rest][:, rest])
        weights = joint[i, rest] @ inverse
        variance = (joint[i, i] - weights @ joint[i, rest]) * (y[rest] @ inverse @ y[rest]) / 19
        assert stored.sel(chain=1, draw=9, observation=i).item() == pytest.approx(
            stats.t.logpdf(y[i], 19, weights @ y[rest], np.sqrt(variance)),
            abs=1e-9 if approximation == "exact" else 0.02,
        )
    np.testing.assert_array_equal(idata["observed_data"]["y"], y)


def test_too_many_densities_are_left_out_until_the_draws_are_thinned(curve, monkeypatch):
    whole = evaluate(random_trace(1), "y ~ a", curve)
    monkeypatch.setattr(limits, "DENSITIES", 10 * len(curve))
    without = evaluate(whole, "y ~ a", curve)
    assert "log_likelihood" not in compat.to_groups(without)
    pd.testing.assert_frame_equal(dp.check_reference(without), dp.check_reference(whole))
    np.testing.assert_array_equal(
        evaluate(thin(without, 2), "y ~ a", curve)["log_likelihood"]["y"],
        whole["log_likelihood"]["y"][:, ::2],
    )


def test_arviz_cross_validates_the_reference(sampled):
    found = az.loo(sampled)
    elpd = found.elpd if isinstance(sampled, xr.DataTree) else found.elpd_loo
    # Ours is the same importance sampling without the smoothing, which moves only the tails.
    assert elpd == pytest.approx(dp.check_reference(sampled).loc["reference", "elpd"], abs=0.3)


def test_a_row_that_alone_fixes_the_trend_has_no_density():
    data = mixed(30).assign(f=["once", *["often"] * 29])
    stored = evaluate(random_trace(3), "y ~ .", data, mean="linear")["log_likelihood"]["y"]
    assert stored["observation"].values.tolist() == list(range(1, 30))
    assert np.isfinite(stored).all()
