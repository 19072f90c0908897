from functools import partial

import arviz as az
import literal
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import QUIET, held, settings, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.sampling.modes import Mode, Search, unmixed_modes
from dprob_mcmc.support import compat, runner
from dprob_mcmc.support.progress import Meter


def quadrature(curve, sampled, power=1.0):
    x, found = literal.unit(curve[["a"]].to_numpy()), settings(sampled)
    design = np.column_stack([np.ones(len(x)), x])
    priors, line = (found["bandwidth_prior"], found["scale_prior"]), held(sampled)["terms"]["a"]
    return literal.quadrature(x, curve["y"].to_numpy(), design, *priors, line, power)


@pytest.fixture(scope="module")
def exact(curve, sampled):
    return quadrature(curve, sampled)


def assert_agrees(idata, exact):
    for estimator in (1, 2):
        row = dp.summary(idata, estimator).loc["a"]
        assert row["log_dprob_mcse"] < 0.15
        assert -row["log_dprob"] == pytest.approx(
            exact[estimator - 1], abs=4 * row["log_dprob_mcse"]
        )


def test_mcmc_agrees_with_quadrature(sampled, exact):
    assert_agrees(sampled, exact)
    assert sampled["posterior"].attrs["sampler"] == "pymc"
    refused = float(sampled["sample_stats"]["refused"].mean())
    assert settings(sampled)["step"]["refused"] == refused
    words = f"4 chains of 750 draws, by jumps and Hamiltonian trajectories; {refused:.0%} of the"
    assert words in " ".join(dp.describe(sampled).split())


def test_lp_is_the_density_of_the_log_hyperparameters(curve, sampled):
    x, found = literal.unit(curve[["a"]].to_numpy()), settings(sampled)
    draws = sampled["posterior"].isel(draw=-1)
    line, y = held(sampled)["terms"]["a"] * literal.projection(x), curve["y"].to_numpy()
    expected = [
        literal.log_likelihood(literal.kernel(x, x, [width], scale) + line / 2, y, True)
        + sum(
            shape * np.log(value) - rate * value
            for value, (shape, rate) in (
                (width, found["bandwidth_prior"]),
                (scale, found["scale_prior"]),
            )
        )
        for width, scale in zip(draws["bandwidth"].values[:, 0], draws["scale"].values, strict=True)
    ]
    np.testing.assert_allclose(sampled["sample_stats"]["lp"][:, -1], expected, atol=1e-8)


@pytest.mark.parametrize("options", [{"approximation": "low_rank"}, {"nuts_sampler": "nutpie"}])
def test_so_do_the_other_routes(curve, exact, options):
    assert_agrees(
        dp.fit("y ~ a", curve, chains=1, draws=1000, random_seed=0, **options, **QUIET), exact
    )


@pytest.mark.parametrize(
    "options",
    [{"nuts_sampler": "pymc", "mp_ctx": "spawn"}, {"nuts_sampler": "nutpie"}, {"step": True}],
)
def test_the_model_works_under_pm_sample(curve, sampled, exact, options):
    with dp.reference_model("y ~ a", curve) as model:
        options = {"step": model.step(), "mp_ctx": "spawn"} if "step" in options else options
        trace = pm.sample(
            1200, tune=300, chains=2, cores=2, random_seed=0, progressbar=False, **options
        )
    idata = dp.evaluate(trace, "y ~ a", curve, **QUIET)
    assert_agrees(idata, exact)
    expected = sum(
        stats.gamma.logpdf(idata["posterior"][name].squeeze(), shape, scale=1 / rate)
        for name in ("bandwidth", "scale")
        for shape, rate in [settings(sampled)[f"{name}_prior"]]
    )
    np.testing.assert_allclose(idata["log_prior"]["hyperparameters"], expected, rtol=1e-6)
    with pytest.raises(dp.InputError, match="sampled with the default mean"):
        dp.evaluate(trace, "y ~ a", curve, mean="zero")


def test_the_step_method_samples_the_models_own_density_and_refuses_any_other(curve):
    options = {"mode": "FAST_COMPILE"}
    with dp.reference_model("y ~ a", curve) as model:
        assert [rv.owner.op.name for rv in model.free_RVs] == ["gamma", "gamma"]
        step, point, gaps = model.step(), model.initial_point(), []
        logp = model.compile_logp(jacobian=False, **options)
        values = model.compile_fn(model.replace_rvs_by_values(model.free_RVs), **options)
        for _ in range(10):
            point, (found,) = step.step(point)
            gaps.append(logp(point) + np.log(np.hstack(values(point))).sum() - found["lp"])
        assert np.ptp(gaps) < 1e-8
        pm.Potential("mine", -model["scale"])
        with pytest.raises(dp.InputError, match="gained a variable or a potential"):
            model.step()
    assert dp.reference_model("y ~ a", curve, scale_prior=partial(pm.HalfNormal)).step() is None


def test_ozone_agrees_with_an_independent_long_run(monkeypatch):
    exact, gradients = Solver.value_and_gradient, []

    def counted(*arguments, **options):
        gradients.append(1)
        return exact(*arguments, **options)

    monkeypatch.setattr(Solver, "value_and_gradient", counted)
    priors = {"bandwidth_prior": (2, 0.5), "scale_prior": (2, 0.5)}
    idata = dp.fit(
        "O3 ~ .",
        dp.load_ozone(),
        mean="zero",
        chains=2,
        draws=200,
        random_seed=0,
        cores=1,
        **priors,
    )
    # NUTS would need seven gradients for each of the 600 draws, so the surrogate has made them.
    assert len(gradients) < 7 * 600 / 2
    expected = {
        "vh + humidity + temp + ibh + ibt + vis": [(58.49, 5.6), (47.41, 4.8)],
        "vh + wind + humidity + temp + ibh + dpg + ibt + vis": [(59.31, 5.6), (47.21, 4.7)],
        "1": [(243.23, 4.7), (235.52, 3.8)],
    }
    for label, values in expected.items():
        for estimator, (mean, sd) in enumerate(values, 1):
            row = dp.summary(idata, estimator).loc[label]
            assert -row["log_dprob"] == pytest.approx(
                mean, abs=4 * np.hypot(row["log_dprob_mcse"], 0.09)
            )
            assert row["log_dprob_sd"] == pytest.approx(sd, rel=0.2)  # four standard errors


def test_a_seed_fixes_the_result_on_any_number_of_cores(curve):
    one, two, other = (
        dp.fit("y ~ a", curve, draws=70, tune=20, chains=2, cores=cores, random_seed=seed)[
            "posterior"
        ]["log_dprob"]
        for cores, seed in ((1, 3), (2, 3), (1, 4))
    )
    xr.testing.assert_identical(one, two)
    assert not one.equals(other)


def test_fit_ignores_the_callers_model_and_precision(curve):
    options = {"draws": 20, "tune": 20, "chains": 1, "random_seed": 3, **QUIET}
    alone = dp.fit("y ~ a", curve, **options)
    with pytensor.config.change_flags(floatX="float32"), pm.Model("mine") as mine:
        pm.Normal("own")
        inside = dp.fit("y ~ a", curve, **options)
    xr.testing.assert_identical(inside["posterior"]["scale"], alone["posterior"]["scale"])
    assert list(mine.named_vars) == ["mine::own"]


def test_the_seeds_that_pymc_takes():
    kinds = [list, tuple, np.array, np.random.RandomState, np.random.default_rng]
    for kind in kinds:
        one, again, other = (runner.resolve_seed(kind(seed)) for seed in ([1, 2], [1, 2], [1, 3]))
        assert one == again != other
    for bad in ([], [1, -2], [0.5], "1"):
        with pytest.raises(dp.InputError, match="random_seed must be a whole number"):
            runner.resolve_seed(bad)


def test_the_models_transforms_are_exact_and_make_it_nearly_normal():
    data = simulate(lambda a, b: np.sin(4 * a) + b, 40, 2)
    model, rng = dp.reference_model("y ~ a + b", data), np.random.default_rng(0)
    z = pt.dvector()
    replace = dict(zip(model.value_vars, [z[:2], z[2]], strict=True))
    parts = [model.logp(), model.logp(jacobian=False), *model.replace_rvs_by_values(model.free_RVs)]
    parts = pytensor.graph.replace.graph_replace(parts, replace, strict=False)
    back = [
        model.rvs_to_transforms[rv].forward(value)
        for rv, value in zip(model.free_RVs, parts[2:], strict=True)
    ]
    outputs = [parts[0], parts[1], *(pt.join(0, a, b[None]) for a, b in (parts[2:], back))]
    function = pm.pytensorf.compile([z], outputs, mode="FAST_COMPILE")
    ratios = []
    for at in rng.normal(size=(30, 3)):
        with_jacobian, without, _, returned = function(at)
        slopes = [(function(at + h)[2] - function(at - h)[2]) / 2e-5 for h in 1e-5 * np.eye(3)]
        assert with_jacobian - without == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)
        np.testing.assert_allclose(returned, at, atol=1e-8)
        ratios.append(with_jacobian + at @ at / 2)
    assert np.std(ratios) < 0.6  # an error of a half in each axis's scale would give over 1


def test_poor_sampling_gets_a_remedy(curve):
    with pytest.warns(dp.DProbWarning, match="ESS is below 400: raise draws"):
        idata = dp.fit("y ~ a", curve, draws=20, chains=2, random_seed=0, **QUIET)
    assert "Not reliable yet" in dp.describe(idata)


def test_an_interrupted_chain_yields_no_result(curve, monkeypatch):
    calls = iter(range(10**6))

    def interrupt(_, steps=1):
        if next(calls) == 130:
            raise KeyboardInterrupt

    monkeypatch.setattr(Meter, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        dp.fit("y ~ a", curve, chains=1, **QUIET)


def test_arviz_reads_the_result(sampled):
    assert list(az.summary(sampled).index) == [
        "bandwidth[a]",
        "scale",
        "log_dprob[best]",
        "log_dprob[second]",
    ]
    for plot in (az.plot_trace, az.plot_pair):
        plot(sampled)
        texts = " ".join(
            ax.get_title() + ax.get_xlabel() + ax.get_ylabel() for ax in plt.gcf().axes
        )
        assert all(name in texts for name in ("bandwidth", "scale", "log_dprob"))


def test_modes_count_as_unmixed_only_if_a_chain_stays_in_one():
    modes = [
        Mode(np.array([x, 0.0]), 0.01 * np.eye(2), mass) for x, mass in ((0, 0), (-3, -1), (3, -9))
    ]
    search, places = Search(None, modes), np.array([mode.point for mode in modes])
    assert len(unmixed_modes(search, places[np.array([[0] * 20, [1] * 20])])) == 2
    assert not unmixed_modes(search, places[np.array([[0, 1] * 10] * 2)])


def test_chains_cross_between_predictors_that_stand_in_for_each_other():
    # The two nearly coincide. Either can carry the curve, so each mode has half the mass.
    data = simulate(lambda a: 4 * np.sin(25 * a), 80)
    data["b"] = data["a"] + 1e-6 * np.sin(np.arange(80))
    idata = dp.fit("y ~ a + b", data, candidates={"m": "1"}, draws=300, random_seed=0, **QUIET)
    is_a = np.diff(idata["posterior"]["bandwidth"]) > 0
    error = compat.diagnose("mcse", 1.0 * is_a, "mean")[0]
    assert error < 0.03 and is_a.mean() == pytest.approx(0.5, abs=4 * error)
    assert not settings(idata)["sampling_warnings"]
    with pytest.warns(dp.DProbWarning, match=r"modes of comparable mass.*only the first"):
        dp.fit("y ~ a + b", data, method="eb", **QUIET)


def test_power_scaling_agrees_with_quadrature(curve, sampled, exact):
    table = dp.prior_sensitivity(sampled, [0.8, 1, 2])
    assert table.loc[(1, "a"), "log_dprob_shift"] == pytest.approx(0, abs=1e-10)
    trace = sampled["dprob"]["log_dprob"].sel(estimator=1, model="a").to_numpy()
    log_prior = sampled["log_prior"]["hyperparameters"].to_numpy()
    for power in (0.8, 2):
        expected = exact[0] - quadrature(curve, sampled, power)[0]
        # A shift is a weighted mean less the plain one. Its error is that of their influences.
        weights = np.exp((power - 1) * log_prior)
        weighted = weights / weights.mean() * (trace - np.average(trace, weights=weights))
        error = compat.diagnose("mcse", (weighted - trace)[..., None], "mean")[0]
        assert 4 * error < abs(expected)  # or no shift at all would pass
        assert table.loc[(power, "a"), "log_dprob_shift"] == pytest.approx(expected, abs=4 * error)
    with pytest.warns(dp.DProbWarning, match="Pareto k"):
        dp.prior_sensitivity(sampled, [200])
