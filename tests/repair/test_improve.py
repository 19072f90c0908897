"""`improve`, and the search behind it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import fixed
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.analysis.improving import search_from
from dprob_mcmc.checks.repair import crossing
from dprob_mcmc.cli.main import main
from dprob_mcmc.results.record import Result

ROWS = 160
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"a": RNG.gamma(2, 1, ROWS), "b": RNG.normal(size=ROWS)})
DATA["site"] = np.char.add("s", RNG.integers(16, size=ROWS).astype(str))
A, B, EFFECTS = (
    DATA["a"],
    DATA["b"],
    DATA["site"].map(dict(zip(DATA["site"].unique(), RNG.normal(size=16), strict=True))),
)
EVEN = (RNG.permutation(ROWS) + 0.5) / ROWS
NOISE, MEAN = stats.norm.ppf(EVEN), np.exp(1 + 0.2 * A + 0.3 * B)


def search(y, family="gaussian", model="a + b", **options):
    idata = fixed("y ~ a + b", DATA.assign(y=y), family=family, candidates={"m": model}, **options)
    return search_from(Result.of(idata), "m", 0)


@pytest.mark.parametrize(
    ("y", "family", "code"),
    [
        (A + B + NOISE, "gaussian", None),
        (3 * np.log(A) + B + NOISE / 2, "gaussian", '"y ~ a + b + log(a)"'),
        (A + B**2 + NOISE, "gaussian", '"y ~ a + b + I(b ** 2)"'),
        (A + 2 * np.sin(2 * B) + NOISE / 2, "gaussian", '"y ~ a + cr(b, df='),
        (A * B + NOISE, "gaussian", '"y ~ a + b + a:b"'),
        (np.exp(0.4 * A + 0.6 * B + NOISE / 2), "gaussian", '"log(y) ~ a + b"'),
        (A + B + np.exp(0.7 * B) * NOISE, "gaussian", 'family="gaussian", spread="b")'),
        (A + B + stats.t(2).ppf(EVEN), "gaussian", '"y ~ a + b", family="student_t")'),
        (A + B + 2 * EFFECTS + NOISE, "gaussian", '"y ~ a + b + (1 | site)"'),
        (stats.nbinom(2, 2 / (2 + MEAN)).ppf(EVEN), "poisson", '"y ~ a + b", family="negative_'),
        (stats.poisson(2 * MEAN).ppf(EVEN) * (DATA.index % 4 > 0), "poisson", "=True)"),
        (
            pd.qcut(A + B**2 + stats.logistic.ppf(EVEN) / 2, 4),
            "ordinal",
            '+ I(b ** 2)", family="ord',
        ),
    ],
)
def test_the_search_finds_the_simplest_step_that_mends_a_fault(y, family, code):
    steps = search(y, family).path()[1]
    found = [step.fit.recipe.code for step in steps]
    assert (len(found) == 1 and code in found[0]) if code else not found, found


def test_a_gain_that_rests_on_one_row_earns_no_term():
    """That row's gain equals the standard error of the sum, so nothing is left for the price."""
    is_far = A.max() == A
    steps = search(A + B + NOISE + 12 * is_far).path()[1]
    assert steps and all(len(step.fit.recipe.terms) == 2 for step in steps)


def test_a_quick_fits_leave_one_out_is_that_of_refitting_even_at_an_outlier():
    bench = search(y := A + B + NOISE + 12 * (A.max() == A)).bench
    fit, theirs = bench.fit(bench.start), smf.ols("y ~ a + b", DATA.assign(y=y)).fit()
    rows = theirs.get_influence()
    np.testing.assert_allclose(fit.errors, rows.resid_press, atol=0.01)
    sds = np.sqrt(rows.sigma2_not_obsi / (1 - rows.hat_matrix_diag))
    exact = stats.t(theirs.df_resid - 1, scale=sds).logpdf(rows.resid_press)
    # One step for the spread errs by a term of order z ** 6 / rows ** 2, so only at the outlier.
    np.testing.assert_allclose(fit.log_densities[A.max() > A], exact[A.max() > A], atol=0.05)
    assert fit.log_densities[A.argmax()] == pytest.approx(exact[A.argmax()], rel=0.5)


def test_a_folds_spline_has_its_knots_among_the_folds_own_rows():
    bench = search(y := A + B + NOISE, model="cr(a, df=6)").bench
    kept = np.flatnonzero(A.quantile(0.7) > A)
    found = replace(bench, rows=kept).fit(bench.start).predictors(bench.rows)[0]
    alone = fixed("y ~ a", DATA.assign(y=y).iloc[kept], candidates={"m": "cr(a, df=6)"})
    np.testing.assert_allclose(found[kept], dp.residuals(alone)["fitted"], atol=0.05)


def test_a_fold_never_sees_its_own_responses():
    held_out, y = np.arange(30), A + B**2 + NOISE
    searches = search(y), search(y.mask(DATA.index < 30, 100 * NOISE))
    means = [crossing.without(each, each.bench.start, held_out).means for each in searches]
    np.testing.assert_allclose(*means)
    refit = smf.ols("y ~ a + b", DATA.assign(y=y)[30:]).fit().predict(DATA)
    np.testing.assert_allclose(means[0][0], refit, atol=1e-6)


def test_a_folds_gain_is_in_the_predictive_density():
    data, held_out = DATA.assign(y=A + B**2 + NOISE), np.arange(30)
    found, logs = search(data["y"]), []
    for formula in ("y ~ a + b", "y ~ a + b + I(b**2)"):
        fit = smf.ols(formula, data[30:]).fit()
        new = fit.get_prediction(data[:30])
        logs.append(stats.t(fit.df_resid, new.predicted_mean, new.se_obs).logpdf(data["y"][:30]))
    # The variances of the maximum are 3% under the unbiased ones, and the draws add a little.
    gains = crossing.without(found, found.bench.start, held_out).gains
    np.testing.assert_allclose(gains, logs[1] - logs[0], atol=0.1, rtol=0.1)


def test_with_weights_no_step_is_one_that_fit_would_refuse():
    weighted = search(np.exp(B + NOISE / 4), weights="a")
    recipes = [step.fit.recipe for step in weighted.path()[1]]
    assert recipes and all(
        replace(r, terms=()) == replace(weighted.bench.start, terms=()) for r in recipes
    )


def test_the_result_has_the_path_an_honest_gain_and_a_model_to_paste(tmp_path, capsys):
    data = DATA.assign(y=A + B**2 + 2 * EFFECTS + NOISE)
    dp.save(fixed("y ~ a + b", data), tmp_path / "old.nc")
    flags = ["--model", "a + b", "--seed", "0", "--quiet", "--out", str(tmp_path / "new.nc")]
    assert main(["improve", str(tmp_path / "old.nc"), *flags]) == 0
    better = dp.load(tmp_path / "new.nc")
    text, record = dp.describe(better), json.loads(better["improvement"].attrs["json"])
    assert capsys.readouterr().out.strip() == text.strip()
    assert list(dp.summary(better).index) == ["step 2", "step 1", "a + b"]
    assert record["code"] == '"y ~ a + b + I(b ** 2) + (1 | site)"' and record["code"] in text
    assert better["calibration"].attrs["model"] == "step 2" and "no account of a search" in text
    # The true errors are those of the noise, and of the noise with all that the line misses.
    lacking = smf.ols("y ~ a + b", data).fit().scale ** 0.5
    before, after = record["crossed"]["errors"]
    assert before == pytest.approx(lacking, rel=0.15)
    assert 1 < after < 0.6 * lacking  # a fold may have to carry its curve past its own rows
    # The groups keep their own labels, so a new row gets its group's effect.
    assert np.std(dp.predict(better, data)["mean"] - data["y"]) < 1.05
    dp.report(better, tmp_path / "page.html")
    assert "The path from a + b" in (tmp_path / "page.html").read_text("utf-8")


def test_a_model_that_passes_is_left_alone_and_a_curve_gets_its_advice_in_words():
    data = DATA[["a", "b"]].assign(y=stats.poisson(MEAN).ppf(EVEN))
    same = dp.improve(
        dp.check("y ~ a + b", data, family="poisson", random_seed=0), progressbar=False
    )
    assert list(dp.summary(same).index) == ["y ~ a + b"] and "left as it is" in repr(same)
    curve = fixed(
        "y ~ a + b", data.assign(y=A + B**2 + NOISE), candidates={"c": dp.Nonlinear("u + v * a")}
    )
    with pytest.raises(dp.InputError, match=r"edits formulas.*Mean: Add poly\(b, 2\)"):
        dp.improve(curve, random_seed=0, progressbar=False)
