import numpy as np
import pandas as pd
import pytest
from helpers import QUIET, eb, settings, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.checks.kinds import cost_of
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat

SHORT = {"noise": "flexible", "chains": 1, "draws": 80, "tune": 40, "random_seed": 0} | QUIET
TWO_MODES = stats.Mixture([stats.Normal(mu=m, sigma=0.5) for m in (-1.5, 1.5)])


def words(idata):
    return " ".join(dp.describe(idata).split())


@pytest.fixture(scope="module")
def data():
    """A right mean, with noise that has two modes and grows with a."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.uniform(size=500), "f": np.resize(["u", "v", "w"], 500)})
    noise = np.exp(1.5 * table["a"]) * TWO_MODES.sample(500, rng=rng)
    return table.assign(y=50 + 6 * table["a"] + 3 * (table["f"] == "v") + noise)


@pytest.fixture(scope="module")
def fitted(data):
    idata = dp.fit("y ~ a + f", data, **SHORT)
    dp.calibrate(idata, random_seed=0, **QUIET)
    return idata


def test_the_parts_are_near_their_true_values_and_add_up(data, fitted):
    table, logs = dp.decompose(fitted), 3 * data["a"]
    spread = (np.log(np.exp(logs).mean()) - logs.mean()) / 2
    shape = np.log(2 * np.pi * np.e * 2.5) / 2 - TWO_MODES.entropy()
    # At 500 rows their standard errors are about 0.013 and 0.03.
    assert table.loc["spread", "kl"] == pytest.approx(spread, abs=0.04)
    assert table.loc["shape", "kl"] == pytest.approx(shape, abs=0.1)
    assert 0 < table.loc["mean", "kl"] < 0.025
    assert table["kl"].iloc[:3].sum() == pytest.approx(dp.summary(fitted)["kl"].iloc[0])
    np.testing.assert_allclose(table["width_ratio"], np.exp(table["kl"]))
    assert list(table["p_value"].iloc[1:]) == [0.005, 0.005, 0.015]
    assert "p_value" not in dp.decompose(fitted, "a")


def test_empirical_bayes_agrees_with_the_chains_repeats_and_is_saved(data, fitted, tmp_path):
    quick, again = (eb("y ~ a + f", data, noise="flexible") for _ in range(2))
    found, sampled = dp.decompose(quick), dp.decompose(fitted)
    assert ((sampled["lower"] < found["kl"]) & (found["kl"] < sampled["upper"])).all()
    pd.testing.assert_frame_equal(found, dp.decompose(again))
    assert np.ptp(quick["posterior"]["scale"].to_numpy()) == 0
    assert "by empirical Bayes" in words(quick) and "150 draws of the noise" in words(quick)
    dp.save(quick, tmp_path / "r.nc")
    assert dp.describe(dp.load(tmp_path / "r.nc")) == dp.describe(quick)


def test_empirical_bayes_gives_other_noise_a_fair_reference_unless_rows_are_copies():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.uniform(size=200)}).eval("y = 2 * a")
    table["y"] += rng.standard_t(2.5, 200)
    both = {"normal": "a", "t": dp.GLM("a", family="student_t")}
    assert dp.summary(eb("y ~ a", table, candidates=both))["weight"]["t"] > 0.99
    with pytest.warns(dp.DProbWarning, match="no rows that are copies"):
        eb("y ~ a", pd.concat([table, table]), candidates=both)


def test_a_model_that_was_not_kept_is_scored_row_by_row(fitted):
    result = Result.of(fitted)
    worst = int(result.groups["scores"]["number"][-1])
    fewer = Result(result.groups | {"scores": result.groups["scores"].isel(model=[0])})
    kept, again = (cost_of(r, worst).traces for r in (result, fewer))
    pd.testing.assert_frame_equal(pd.DataFrame(kept), pd.DataFrame(again), rtol=1e-8)


def test_the_verdict_names_the_faults_and_their_remedies(fitted):
    text = words(fitted)
    assert "the noise is larger for some rows than for others, and the noise is not normal" in text
    assert "more than one mode" in text and "for the noisiest rows they are too narrow" in text
    assert 'with a. List the model as GLM(..., spread="a")' in text


def test_intervals_that_a_wrong_mean_has_widened_are_not_called_too_narrow():
    table = simulate(lambda a: 0 * a, 150).eval("y = 30 * sin(7 * a) + exp(2 * a) * y")
    idata = eb("y ~ a", table, noise="flexible")
    dp.calibrate(idata, random_seed=0, **QUIET)
    assert "That is on average over quiet and noisy rows." in words(idata)


def test_predictions_of_the_reference_follow_the_noise(fitted):
    found = dp.predict(fitted, pd.DataFrame({"a": [0.1, 0.9], "f": "v"}), "reference")
    scale = np.exp(1.5 * np.array([0.1, 0.9]))
    np.testing.assert_allclose((found["mean"] - [53.6, 58.4]) / scale, 0, atol=0.3)
    half = (found["upper"] - found["lower"]) / 2
    np.testing.assert_allclose(half, scale * TWO_MODES.icdf(0.95), rtol=0.1)


def test_leave_one_out_is_a_little_below_the_true_density(data, fitted):
    scale = np.exp(1.5 * data["a"])
    noise = (data["y"] - 50 - 6 * data["a"] - 3 * (data["f"] == "v")) / scale
    truth = (TWO_MODES.logpdf(noise.to_numpy()) - np.log(scale)).sum()
    # A dozen parameters cost about 6, give or take 2.5.
    assert truth - 15 < dp.check_reference(fitted).loc["reference", "elpd"] < truth + 2


def test_it_is_saved_and_scored_again(data, fitted, tmp_path):
    dp.save(fitted, tmp_path / "r.nc")
    loaded = dp.load(tmp_path / "r.nc")
    assert dp.describe(loaded) == dp.describe(fitted)
    pd.testing.assert_frame_equal(*(dp.predict(r, data[:3], "reference") for r in (loaded, fitted)))
    again = dp.evaluate(loaded.isel(draw=slice(0, None, 2)), "y ~ a * f", data, **QUIET)
    np.testing.assert_allclose(again["posterior"]["shape"], fitted["posterior"]["shape"][:, ::2])
    for formula, rows in (("y ~ f + a", data), ("y ~ a + f", data[::-1])):
        with pytest.raises(dp.InputError, match="in the order of their fit"):
            dp.evaluate(loaded, formula, rows, **QUIET)
    with pytest.raises(dp.InputError, match="lacks 'process'"):
        dp.evaluate(compat.to_groups(loaded)["posterior"], "y ~ a + f", data, **QUIET)
    with pytest.raises(dp.InputError, match="sampled with noise='flexible'"):
        dp.evaluate(loaded, "y ~ a + f", data, noise="gaussian", **QUIET)


def test_rounding_is_not_a_shape_and_units_do_not_matter():
    data = simulate(lambda a: 2 * a, 200)
    rounded = data.assign(y=1000 * data["y"].round())  # to one standard deviation
    exact, coarse = (
        dp.decompose(dp.fit("y ~ a", d, **SHORT)).loc["shape"] for d in (data, rounded)
    )
    # A component for each tie would make it at least 1.
    assert exact["lower"] < coarse["kl"] < exact["upper"] < 0.1


def test_the_pymc_model_is_the_density_that_is_scored(curve):
    pm = compat.quiet_import("pymc")
    with dp.reference_model("y ~ a", curve, noise="flexible") as model:
        options = {"mode": "FAST_COMPILE"}
        trace = pm.sample(
            6, tune=5, chains=2, step=model.step(), random_seed=0, compile_kwargs=options, **QUIET
        )
    idata = dp.evaluate(trace, "y ~ a", curve, **QUIET)
    point = {v.name: trace.posterior[v.name].to_numpy()[0, 0] for v in model.value_vars}
    term = model.replace_rvs_by_values([model["likelihood"]])[0]
    found = model.compile_fn(term, inputs=model.value_vars, on_unused_input="ignore", **options)(
        point
    )
    mixture = next(Result.of(idata).reference.rows([0])).distributions
    densities = stats.norm.pdf(curve[["y"]], mixture.centres, mixture.scales) * mixture.weights
    unit = settings(idata)["constants"]["unit"]
    assert found == pytest.approx(np.log(densities.sum(axis=1) * unit).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fixed", "bandwidth": 1, "scale": 1}, "cannot take method='fixed'"),
        ({"nuts_sampler": "nutpie"}, "cannot take nuts_sampler"),
        ({"mean": "zero"}, "needs an intercept"),
        ({"noise": "student"}, "noise must be one of 'gaussian', 'flexible'"),
    ],
)
def test_what_it_cannot_do_is_refused(curve, options, message):
    with pytest.raises(dp.InputError, match=message):
        dp.fit("y ~ a", curve, **SHORT | options)


def test_nor_can_it_take_copies_estimator_2_or_the_gaussian_test(curve, fitted):
    with pytest.raises(dp.InputError, match="drop_duplicates"):
        dp.fit("y ~ a", pd.concat([curve, curve]), **SHORT)
    with pytest.raises(dp.InputError, match="Use estimator 1"):
        dp.summary(fitted, 2)
    with pytest.raises(dp.InputError, match="Leave simulation out"):
        dp.calibrate(fitted, simulation="gaussian")
    with pytest.raises(dp.InputError, match="at least 59"):
        dp.calibrate(fitted, replicates=19)


def test_the_gaussian_reference_gives_the_mean_alone_and_names_the_option(data):
    with pytest.warns(dp.DProbWarning, match='noise="flexible"'):
        table = dp.decompose(eb("y ~ a + f", data))
    assert list(table.index) == ["mean", "total"]
    assert table["kl"].nunique() == 1
