"""The timed cases. `run.py` starts each in a process of its own, and reads one line of JSON.

python benchmarks/cases.py NAME [ARGUMENT ...]
"""

import io
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import lapack

import dprob_mcmc as dp
from dprob_mcmc.candidates.linear.divergence import log_dprob
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import one_blas_thread

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import literal

QUIET = {"progressbar": False}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def smallest_ess(idata: object) -> float:
    import arviz as az

    ess = az.ess(idata, var_names=["bandwidth", "scale"])
    return min(float(ess[name].min()) for name in ("bandwidth", "scale"))


def ozone_by_eb() -> Result:
    return Result.of(dp.fit("O3 ~ .", dp.load_ozone(), method="eb", **QUIET))


def hand_written(seed: str) -> dict[str, float]:
    """The same posterior as a PyMC user would write it, under pm.sample's defaults."""
    import pymc as pm
    import pytensor.tensor as pt

    data = dp.load_ozone()
    y, x = data.pop("O3").to_numpy(float), literal.unit(data.to_numpy(float))
    ours = ozone_by_eb()
    scale_prior, held = ours.settings["scale_prior"], ours.problem.data.for_hyperparameters().held
    start = time.perf_counter()
    with pm.Model():
        bandwidth = pm.Gamma("bandwidth", 2, 0.5, shape=x.shape[1])
        scale = pm.Gamma("scale", *scale_prior)
        kernel = scale**2 * pm.gp.cov.ExpQuad(x.shape[1], ls=bandwidth)(x)
        factor = pt.linalg.cholesky(kernel + (held @ held.T + np.eye(len(y))))
        white = pt.linalg.solve_triangular(
            factor, np.column_stack([np.ones(len(y)), y]), lower=True
        )
        ones, response = white[:, 0], white[:, 1]
        rss = response @ response - (ones @ response) ** 2 / (ones @ ones)
        log_det = 2 * pt.log(pt.diag(factor)).sum() + pt.log(ones @ ones)
        pm.Potential("likelihood", -0.5 * (log_det + (len(y) - 1) * pt.log(rss)))
        trace = pm.sample(random_seed=int(seed), **QUIET)
    return {"seconds": time.perf_counter() - start, "ess": smallest_ess(trace)}


def ozone(sampler: str, seed: str) -> dict[str, float]:
    """The whole default call, with its imports, workers, search and scoring."""
    start = time.perf_counter()
    idata = dp.fit("O3 ~ .", dp.load_ozone(), random_seed=int(seed), nuts_sampler=sampler, **QUIET)
    elapsed, settings = time.perf_counter() - start, Result.of(idata).settings
    return {
        "seconds": elapsed,
        "ess": smallest_ess(idata),
        "calibration": seconds(lambda: dp.calibrate(idata, random_seed=int(seed), **QUIET)),
        **settings["diagnostics"],
    }


def sampled_candidate(seed: str) -> dict[str, float]:
    """A model with group effects, under pm.sample's defaults. The reference is fitted first."""
    import psutil
    import pymc as pm

    rng = np.random.default_rng(int(seed))
    x, g = rng.normal(size=1000), rng.integers(10, size=1000)
    data = pd.DataFrame({"x": x, "g": g, "y": x + rng.normal(size=10)[g] + rng.normal(size=1000)})
    start = time.perf_counter()
    with pm.Model() as model:
        effects = pm.HalfNormal("spread") * pm.Normal("effects", shape=10)
        mean = pm.Normal("level", 0, 5) + pm.Normal("slope", 0, 5) * x + effects[g]
        pm.Normal("y", mean, pm.HalfNormal("sd", 5), observed=data["y"])
        trace = pm.sample(1000, chains=4, random_seed=int(seed), **QUIET)
    found = {"sampling": time.perf_counter() - start}
    start = time.perf_counter()
    reference = dp.fit("y ~ x + C(g)", data, random_seed=int(seed), **QUIET)
    found["reference"] = time.perf_counter() - start

    def memory() -> float:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return sum(process.memory_info().rss for process in processes) / 2**20

    def score(candidate: object) -> float:
        options = {"candidates": {"mine": candidate}} | QUIET
        return seconds(lambda: dp.evaluate(reference, "y ~ x + C(g)", data, **options))

    before = peak = memory()
    with ThreadPoolExecutor(1) as pool:
        scoring = pool.submit(score, dp.Sampled(model, trace))
        while wait([scoring], 0.1).not_done:
            peak = max(peak, memory())
    return found | {"scoring": scoring.result(), "formula": score("x"), "more": peak - before}


def flexible_ozone(seed: str) -> dict[str, float]:
    """The whole call, and the worst diagnostics of the leading divergences and their parts."""
    start = time.perf_counter()
    idata = dp.fit("O3 ~ .", dp.load_ozone(), noise="flexible", random_seed=int(seed), **QUIET)
    elapsed, names = time.perf_counter() - start, ["log_dprob", "spread", "shape"]
    import arviz as az

    r_hat, ess = az.rhat(idata, var_names=names), az.ess(idata, var_names=names)
    return {
        "seconds": elapsed,
        "r_hat": max(float(r_hat[name].max()) for name in names),
        "ess": min(float(ess[name].min()) for name in names),
        "ess of the hyperparameters": smallest_ess(idata),
    }


def quick_flexible_ozone(seed: str) -> dict[str, float]:
    options = {"noise": "flexible", "method": "eb", "random_seed": int(seed)} | QUIET
    return {"seconds": seconds(lambda: dp.fit("O3 ~ .", dp.load_ozone(), **options))}


def related_rows(kind: str, rows: str, seed: str) -> dict[str, float]:
    """Two predictors with a curve, in groups of about ten or in one series."""
    from scipy import signal

    data, rng = long_data(int(rows), 2), np.random.default_rng([1, int(seed)])
    if kind == "groups":
        data["g"] = rng.integers(len(data) // 10, size=len(data))
        data["y"] += rng.normal(size=len(data) // 10)[data["g"]]
        formula, options = "y ~ . + (1 | g)", {}
    else:
        data["day"] = np.arange(len(data))
        data["y"] += signal.lfilter([1.0], [1.0, -0.8], rng.normal(size=len(data)))
        formula, options = "y ~ .", {"time": "day"}
    start = time.perf_counter()
    idata = dp.fit(formula, data, random_seed=int(seed), **options, **QUIET)
    return {"seconds": time.perf_counter() - start, **Result.of(idata).settings["diagnostics"]}


def boston(seed: str) -> dict[str, float]:
    """The housing data of R's MASS, whose posterior has several modes."""
    export = ["Rscript", "-e", "write.csv(MASS::Boston, row.names = FALSE)"]
    data, start = pd.read_csv(io.BytesIO(subprocess.check_output(export))), time.perf_counter()
    idata = dp.fit("medv ~ .", data, random_seed=int(seed), **QUIET)
    return {"seconds": time.perf_counter() - start, **Result.of(idata).settings["diagnostics"]}


def own_sampling(seed: str) -> dict[str, float]:
    """The same work as `ozone`, by the user's own call of pm.sample."""
    start = time.perf_counter()
    import pymc as pm

    with dp.reference_model("O3 ~ .", dp.load_ozone()) as model:
        options = {"chains": 4, "cores": 2, "blas_cores": 2, "random_seed": int(seed)}
        trace = pm.sample(750, tune=100, step=model.step(), **options, **QUIET)
    idata = dp.evaluate(trace, "O3 ~ .", dp.load_ozone(), **QUIET)
    return {"seconds": time.perf_counter() - start, "ess": smallest_ess(idata)}


@one_blas_thread()
def gradient() -> dict[str, float]:
    """The calls alternate, so that a change in the machine's speed affects all alike."""
    result = ozone_by_eb()
    reference, point = result.reference.solver(), np.log([5, 6, 1.2, 2, 4, 0.7, 0.8, 5, 3.8])
    matrix = reference.kernel.covariance(point).copy("F")
    calls = {
        "lapack": lambda: lapack.dpotri(lapack.dpotrf(matrix, lower=1)[0], lower=1, overwrite_c=1),
        "double": lambda: reference.value_and_gradient(point),
        "chain": lambda: reference.value_and_gradient(point, rough=True),
    }
    times = pd.DataFrame(
        [{name: seconds(call) for name, call in calls.items()} for _ in range(300)]
    )
    return times.median().to_dict()


@one_blas_thread()
def scoring() -> dict[str, float]:
    """Seconds for one draw of ozone's 256 models. The literal side builds H only once."""
    result, draws = ozone_by_eb(), 500
    problem, point = result.problem, result.points[0]
    x, y, design = problem.data.inputs, problem.data.y, problem.columns.designs[0].values

    def slow() -> None:
        hat = literal.reference_hat(
            literal.kernel(x, x, np.exp(point[:-1]), np.exp(point[-1])), True
        )
        for model in range(256):
            literal.n_kl(hat, literal.candidate_hat(design[:, problem.space.columns(model)]), y)

    def fast() -> None:
        reference = result.reference.solver(problem.geometry.basis)
        parts = [reference.statistics(point) for _ in range(draws)]
        log_dprob(
            [problem.candidates.fit(model) for model in range(256)],
            type(parts[0]).concatenate(parts),
            len(y),
        )

    return {"literal": seconds(slow), "ours": seconds(fast) / draws}


def wide_data(terms: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, terms)) + rng.normal(size=(200, 1))
    return pd.DataFrame(x).add_prefix("x").assign(y=x[:, :5].sum(axis=1) + rng.normal(size=200))


def least_squares_loop() -> dict[str, float]:
    data = wide_data(15)
    y, x = data.pop("y").to_numpy(), np.column_stack([np.ones(len(data)), data])
    subsets = (np.arange(1, 2**16, 2)[:, None] >> np.arange(16) & 1).astype(bool)
    return {"seconds": seconds(lambda: [np.linalg.lstsq(x[:, columns], y) for columns in subsets])}


def subsets(terms: str, method: str) -> dict[str, float]:
    """The whole call, once a small one has loaded the compiled code."""
    options = {"bandwidth": 3, "scale": 5} if method == "fixed" else {"random_seed": 0}
    dp.fit("y ~ .", wide_data(2), method="eb", **QUIET)
    data = wide_data(int(terms))
    return {"seconds": seconds(lambda: dp.fit("y ~ .", data, method=method, **options, **QUIET))}


def long_mean(x: np.ndarray) -> np.ndarray:
    return 2 * np.sin(5 * x[:, 0]) + 2 * x[:, 0] * x[:, 1] + 0.7 * np.cos(4 * x[:, 2:]).sum(axis=1)


def long_data(rows: int, predictors: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(rows, predictors))
    return pd.DataFrame(x).add_prefix("x").assign(y=long_mean(x) + rng.normal(size=rows))


def many_rows(rows: str, predictors: str, method: str) -> dict[str, float]:
    data, start = long_data(int(rows), int(predictors)), time.perf_counter()
    idata = dp.fit("y ~ .", data, method=method, random_seed=0, **QUIET)
    return {"seconds": time.perf_counter() - start, "rank": Result.of(idata).settings["rank"]}


def many_curves(rows: str, approximation: str) -> dict[str, float]:
    """Eight curved predictors by empirical Bayes, and the full linear model's true divergence."""
    data, start = long_data(int(rows), 8), time.perf_counter()
    idata = dp.fit("y ~ .", data, method="eb", approximation=approximation, **QUIET)
    elapsed, settings = time.perf_counter() - start, Result.of(idata).settings
    return {
        "seconds": elapsed,
        "kl": dp.summary(idata).loc[" + ".join(data.columns[:-1]), "kl"],
        "truth": dp.true_divergence(lambda *x: long_mean(np.transpose(x)), range(8), inputs=8),
        "rank": settings["rank"] or 0,
        "warnings": len(settings["warnings"]),
    }


def wide(seed: str) -> dict[str, float]:
    """As the diabetes data are: ten correlated measurements, one of them binary, with their squares
    and products. The signal is half the variance."""
    rng = np.random.default_rng(int(seed))
    x = rng.normal(size=(442, 10)) + 0.7 * rng.normal(size=(442, 1))
    x[:, 1] = np.sign(x[:, 1])
    pairs = [(i, j) for i in range(10) for j in range(i, 10) if (i, j) != (1, 1)]
    data = pd.DataFrame(np.column_stack([x, *(x[:, i] * x[:, j] for i, j in pairs)])).add_prefix(
        "x"
    )
    data["y"] = x[:, [1, 2, 3, 6, 8]] @ [-0.2, 0.4, 0.25, -0.2, 0.4] + 0.1 * x[:, 0] * x[:, 1]
    data["y"] += 0.75 * rng.normal(size=442)
    start = time.perf_counter()
    idata = dp.fit("y ~ .", data, random_seed=int(seed), **QUIET)
    elapsed, error = time.perf_counter() - start, dp.inclusion(idata)["mcse"].max()
    return {"seconds": elapsed, "mcse": error, **Result.of(idata).settings["diagnostics"]}


def searching() -> dict[str, float]:
    """25 terms, each correlated 0.9 with the next."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 25))
    for i in range(1, 25):
        x[:, i] = 0.9 * x[:, i - 1] + 0.44 * x[:, i]
    data = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(y=x[:, ::6] @ [1, -1, 0.5, 0.3, 0.2] + rng.normal(size=150))
    )
    found, exact = (
        dp.fit("y ~ .", data, method="eb", search=s, **QUIET) for s in ("stochastic", "exact")
    )
    tables = [(dp.inclusion(found, e), dp.inclusion(exact, e)) for e in (1, 2)]
    gaps = pd.concat((ours - theirs)["probability"].abs() for ours, theirs in tables)
    errors = gaps.to_numpy() / np.concatenate([ours["mcse"] for ours, _ in tables])
    return {"gap": gaps.max(), "errors": errors.max(), "covered": np.mean(errors < 2)}


def flexible_rows(rows: str, seed: str) -> dict[str, float]:
    """The noise is skewed, and grows with the first of two predictors."""
    data, rng = long_data(int(rows), 2), np.random.default_rng(1)
    data["y"] += 2 * data["x0"] * (rng.gamma(2, size=len(data)) - 2)
    start = time.perf_counter()
    idata = dp.fit("y ~ .", data, noise="flexible", random_seed=int(seed), **QUIET)
    return {"seconds": time.perf_counter() - start, **Result.of(idata).settings["diagnostics"]}


def binary_data(rows: int, predictors: int) -> pd.DataFrame:
    """A wave, an interaction and slopes that fall away."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(rows, predictors))
    slopes = (x[:, 2:] - 0.5) @ (2 * (-0.7) ** np.arange(predictors - 2))
    eta = 2 * np.sin(5 * x[:, 0]) + 4 * x[:, 0] * x[:, 1] + slopes - 1
    return pd.DataFrame(x).add_prefix("x").assign(y=eta > rng.logistic(size=rows))


def binary(rows: str, predictors: str, seed: str) -> dict[str, float]:
    data, start = binary_data(int(rows), int(predictors)), time.perf_counter()
    idata = dp.fit("y ~ .", data, family="bernoulli", random_seed=int(seed), **QUIET)
    return {"seconds": time.perf_counter() - start, "ess": smallest_ess(idata)}


def of_family(family: str, rows: str, predictors: str, seed: str) -> dict[str, float]:
    """A default fit of skewed predictors with a bend. The family "flexible" has skewed noise."""
    rng, count = np.random.default_rng(int(seed)), int(rows)
    x = rng.gamma(4, 0.25, (count, int(predictors))) - 1
    eta = np.sin(2 * x[:, 0]) + x @ (0.5 * (-0.7) ** np.arange(x.shape[1]))
    y = {
        "gaussian": eta + rng.normal(size=count),
        "flexible": eta + rng.gamma(3, 0.5, count),
        "bernoulli": eta > rng.logistic(size=count),
        "poisson": rng.poisson(3 * np.exp(eta / 2)),
        "negative_binomial": rng.poisson(3 * np.exp(eta / 2) * rng.gamma(2, 0.5, count)),
    }[family]
    data, start = pd.DataFrame(x).add_prefix("x").assign(y=y), time.perf_counter()
    options = {"noise" if family == "flexible" else "family": family}
    idata = dp.fit("y ~ .", data, random_seed=int(seed), **options, **QUIET)
    return {"seconds": time.perf_counter() - start, **Result.of(idata).settings["diagnostics"]}


def hand_written_latent() -> dict[str, float]:
    """The same reference by `pm.gp.Latent`. A full run would take hours, so this one is short, and
    is charged only for the share of its gradients that came after the warm-up."""
    import pymc as pm

    data = binary_data(500, 8)
    result = Result.of(dp.fit("y ~ .", data, family="bernoulli", method="eb", **QUIET))
    x, start = result.problem.data.inputs, time.perf_counter()
    with pm.Model():
        bandwidth = pm.Gamma("bandwidth", *result.settings["bandwidth_prior"], shape=8)
        scale = pm.Gamma("scale", *result.settings["scale_prior"])
        kernel = scale**2 * pm.gp.cov.ExpQuad(8, ls=bandwidth)
        eta = pm.Normal("level", result.reference.laplace.level, 10)
        eta += pm.gp.Latent(cov_func=kernel).prior("f", x)
        held = result.problem.data.held
        eta += pm.math.dot(held, pm.Normal("terms", shape=held.shape[1]))
        pm.Bernoulli("y", logit_p=eta, observed=data["y"])
        trace = pm.sample(
            60, tune=80, chains=2, cores=2, random_seed=0, discard_tuned_samples=False, **QUIET
        )
    kept, early = (int(trace[f"{p}sample_stats"]["n_steps"].sum()) for p in ("", "warmup_"))
    elapsed = (time.perf_counter() - start) * kept / (kept + early)
    return {"seconds": elapsed, "ess": smallest_ess(trace), "steps": kept / 120}


@one_blas_thread()
def logistic_subsets() -> dict[str, float]:
    """Seconds for all 2^12 fits to 500 rows. The loops take every fourth, and count four times."""
    import statsmodels.api as sm

    data = binary_data(500, 12)
    result = Result.of(dp.fit("y ~ .", data, family="bernoulli", method="eb", **QUIET))
    y, x = data.pop("y").to_numpy(float), np.column_stack([np.ones(len(data)), data])
    subsets = (np.arange(1, 2**13, 2)[:, None] >> np.arange(13) & 1).astype(bool)
    some, candidates = np.random.default_rng(0).permutation(subsets)[::4], result.problem.candidates
    moments = result.reference.score(candidates.needs, 1, False).statistics
    return {
        "GLM": 4
        * seconds(lambda: [sm.GLM(y, x[:, s], sm.families.Binomial()).fit() for s in some]),
        "Logit": 4 * seconds(lambda: [sm.Logit(y, x[:, s]).fit(disp=0) for s in some]),
        "fits": seconds(lambda: [fits for _, fits in candidates.fits(np.arange(2**12))]),
        "scores": seconds(lambda: list(candidates.scores(moments))),
    }


def accuracy(method: str) -> dict[str, float]:
    """Low rank against exact at n = 2,000: two separate fits, or the same 100 draws twice."""
    data = long_data(2000, 4 if method == "eb" else 2)
    formula = "y ~ . + I(x1^2) + I(x1^3)"  # useless terms, so that no one model has all the weight
    low = dp.fit(formula, data, method=method, approximation="low_rank", random_seed=0, **QUIET)
    if method == "eb":
        exact = dp.fit(formula, data, method="eb", approximation="exact", **QUIET)
    else:
        draws = low.isel(draw=slice(None, None, 30))
        low, exact = (
            dp.evaluate(draws, formula, data, approximation=a, **QUIET)
            for a in ("low_rank", "exact")
        )
    differences = pd.concat((dp.summary(low, e) - dp.summary(exact, e)).abs() for e in (1, 2))
    return differences[["log_dprob", "weight"]].max().to_dict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
