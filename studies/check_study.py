"""`check`: the adapters' sizes, the outliers that it names, the effects, and its power.

    python studies/check_study.py TABLE [--only TEXT] [--full]

The tables are sizes, outliers, effects and rivals.

`rivals` needs an R that has DHARMa and mgcv, such as conda-forge's.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import _study
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import dprob_mcmc as dp

QUIET = {"cores": 1, "progressbar": False}
FORMULA, TRIALS, SIMULATIONS = "y ~ a + b", 8, 500
REFITS = "DHARMa with refits"
MEANS = {"gaussian": np.positive, "bernoulli": expit, "poisson": lambda eta: np.exp(eta + 1)}
Truth = Callable[[np.random.Generator, Any, Any, Any], Any]
"""From a generator, the linear predictor and the two predictors, to the responses."""


def respond(rng: np.random.Generator, family: str, means: Any) -> Any:
    if family == "bernoulli":
        return rng.binomial(1, means)
    return rng.poisson(means) if family == "poisson" else rng.normal(means)


def predictors(rng: np.random.Generator, rows: int) -> tuple[pd.DataFrame, np.ndarray]:
    data = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.normal(size=rows)})
    return data, (0.5 * data["a"] + 0.1 * data["b"]).to_numpy()


def routes(rng: np.random.Generator, family: str, data: pd.DataFrame) -> dict[str, Any]:
    """The true model, by each adapter."""
    draws, inputs = np.ones((SIMULATIONS, 1)), data[["a", "b"]]
    if family == "gaussian":
        fit = smf.ols(FORMULA, data).fit()
        simulated = rng.normal(draws * fit.predict(), np.sqrt(fit.scale))
        others = {"LinearRegression": LinearRegression().fit(inputs, data["y"])}
    else:
        fit = (smf.logit if family == "bernoulli" else smf.poisson)(FORMULA, data).fit(disp=0)
        simulated, others = respond(rng, family, draws * fit.predict()), {}
    if family == "bernoulli":
        others = {"LogisticRegression": LogisticRegression().fit(inputs, data["y"])}
    return {type(fit.model).__name__: fit, "Simulated": dp.Simulated(simulated), **others}


def average_slopes(family: str, eta: np.ndarray) -> float:
    """The mean's slope in its linear predictor, averaged over the rows."""
    return float(np.mean(MEANS[family](eta + 1e-5) - MEANS[family](eta - 1e-5)) / 2e-5)


def covers(effects: pd.DataFrame, name: str, truth: float, whose: str = "reference") -> bool:
    return bool(effects[f"{whose}_lower"][name] < truth < effects[f"{whose}_upper"][name])


def size(rng: np.random.Generator, settings: str, family: str) -> dict[str, Any]:
    """The adapters share a fit, since a candidate's test does not depend on the others."""
    data, eta = predictors(rng, 100)
    if family == "nb1":
        data["y"] = rng.poisson(rng.gamma(MEANS["poisson"](eta) / 2, 2))
        fit = smf.negativebinomial(FORMULA, data, loglike_method="nb1").fit(disp=0, maxiter=200)
        family, candidates = "poisson", {"NegativeBinomial": fit}
    else:
        data["y"] = respond(rng, family, MEANS[family](eta))
        candidates = routes(rng, family, data)
    noise = {"noise": "flexible"} if family == "gaussian" else {}
    idata = _study.fit(FORMULA, data, settings, rng, candidates=candidates, family=family, **noise)
    record = {}
    for label in candidates:
        record[f"{label}/rejected"] = (
            dp.calibrate(idata, label, random_seed=rng, **QUIET).p_value <= 0.05
        )
        record[f"{label}/a row named"] = bool(dp.residuals(idata, label)["p_outlier"].min() <= 0.05)
    effects, slope = dp.effects(idata, first := next(iter(candidates))), average_slopes(family, eta)
    record[f"{first}/a covered"] = covers(effects, "a", 0.5 * slope)
    return record | {f"{first}/b covered": covers(effects, "b", 0.1 * slope)}


def outlier(rng: np.random.Generator, settings: str, family: str) -> dict[str, Any]:
    """The residuals do not depend on the reference, so the quickest serves."""
    data, eta = predictors(rng, 100)
    means = MEANS[family](eta + (family == "poisson"))
    values = respond(rng, family, means)
    values[0] = np.ceil(means[0] + 5 * means[0] ** 0.5) if family == "poisson" else means[0] + 5
    candidates = routes(rng, family, data := data.assign(y=values))
    options = {"method": "fixed", "bandwidth": 3, "scale": 1, "family": family}
    idata = _study.fit(FORMULA, data, "mcmc", rng, candidates=candidates, **options)
    chances = {label: dp.residuals(idata, label)["p_outlier"].iloc[0] for label in candidates}
    return {f"{label}/named": bool(chance <= 0.05) for label, chance in chances.items()}


def confounded(rng: np.random.Generator, settings: str, family: str) -> dict[str, Any]:
    """Both a and the response follow the square of b, which the model lacks."""
    data = predictors(rng, 200)[0]
    bend = data["b"] ** 2 - 1 if family == "gaussian" else 1 - 2 * np.exp(-(data["b"] ** 2))
    data["a"] += 0.7 * bend
    eta = (0.5 * data["a"] + 0.7 * bend).to_numpy()
    data["y"] = respond(rng, family, MEANS[family](eta))
    effects = dp.effects(dp.check(FORMULA, data, family=family, random_seed=rng, cores=1))
    truth = 0.5 * average_slopes(family, eta)
    return {
        f"{whose}/covered": covers(effects, "a", truth, whose) for whose in ("model", "reference")
    }


def _overdispersed(rng: np.random.Generator, means: Any, shape: float) -> Any:
    return rng.poisson(rng.gamma(shape, means / shape))


def _litters(rng: np.random.Generator, chances: Any, size: float) -> Any:
    return rng.binomial(TRIALS, rng.beta(size * chances, size * (1 - chances)))


ALTERNATIVES: dict[str, tuple[str, Truth]] = {
    "true: normal": ("gaussian", lambda r, e, a, b: r.normal(e)),
    "true: logistic": ("bernoulli", lambda r, e, a, b: r.binomial(1, expit(e))),
    "true: Poisson": ("poisson", lambda r, e, a, b: r.poisson(np.exp(e + 1))),
    "true: binomial": ("binomial", lambda r, e, a, b: r.binomial(TRIALS, expit(e))),
    "normal, a square": ("gaussian", lambda r, e, a, b: r.normal(e + 0.25 * b**2)),
    "normal, an interaction": ("gaussian", lambda r, e, a, b: r.normal(e + 0.35 * a * b)),
    "normal, spread with the mean": ("gaussian", lambda r, e, a, b: r.normal(e, np.exp(0.25 * a))),
    "normal, spread with b": ("gaussian", lambda r, e, a, b: r.normal(e, np.exp(0.25 * b))),
    "logistic, a square": ("bernoulli", lambda r, e, a, b: r.binomial(1, expit(e + 0.5 * a**2))),
    "logistic, an interaction": (
        "bernoulli",
        lambda r, e, a, b: r.binomial(1, expit(e + 0.7 * a * b)),
    ),
    "binomial, overdispersed": ("binomial", lambda r, e, a, b: _litters(r, expit(e), 15)),
    "Poisson, a square": ("poisson", lambda r, e, a, b: r.poisson(np.exp(e + 1 + 0.12 * b**2))),
    "Poisson, a wave": (
        "poisson",
        lambda r, e, a, b: r.poisson(np.exp(e + 1 + 0.3 * np.sin(3 * a))),
    ),
    "Poisson, overdispersed": ("poisson", lambda r, e, a, b: _overdispersed(r, np.exp(e + 1), 8)),
    "Poisson, underdispersed": (
        "poisson",
        lambda r, e, a, b: r.binomial(np.ceil(np.exp(e + 1) / 0.35).astype(int), 0.35),
    ),
    "Poisson, extra zeros": (
        "poisson",
        lambda r, e, a, b: r.poisson(np.exp(e + 1)) * (r.random(len(e)) > 0.07),
    ),
}


def power(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    (family, truth), (data, eta) = ALTERNATIVES[name], predictors(rng, 150)
    data["y"] = truth(rng, eta, data["a"].to_numpy(), data["b"].to_numpy())
    trials = {"trials": "trials"} if family == "binomial" else {}
    data = data.assign(trials=TRIALS)
    idata = dp.check(FORMULA, data, family=family, random_seed=rng, cores=1, **trials)
    return {"check": float(idata.calibration.attrs["p_value"]), "data": data.to_json()}


def quietly(rng: np.random.Generator, settings: str, table: str, case: str) -> dict[str, Any]:
    replication = {"sizes": size, "outliers": outlier, "effects": confounded, "rivals": power}[
        table
    ]
    with warnings.catch_warnings(action="ignore"):
        return replication(rng, settings, case)


def rivals(options: argparse.Namespace) -> list[dict[str, Any]]:
    """Bonferroni's bound leaves DHARMa well under its level. So one column gives it the threshold
    at which it rejects as many true models as `check` does. Those get twice the data sets."""

    @cache
    def p_values(case: str) -> pd.DataFrame:
        count = options.replications * (1 + case.startswith("true"))
        flags = argparse.Namespace(**vars(options) | {"replications": count})
        records = _study.run(quietly, flags, table="rivals", case=case)
        theirs = _study.in_r(records, options.rscript, "check_rivals.R", ALTERNATIVES[case][0])
        return records[["check"]].join(theirs)

    rows = []
    for case, (family, _) in ALTERNATIVES.items():
        if options.only in case:
            true = p_values(next(name for name, (of, _) in ALTERNATIVES.items() if of == family))
            threshold = np.sort(true[REFITS])[max((true["check"] <= 0.05).sum() - 1, 0)]
            rejected = p_values(case) <= 0.05
            rejected.insert(3, "at our size", p_values(case)[REFITS] <= max(threshold, 0.05))
            rows.append({"truth": case} | _study.percentages(rejected))
            print(rows[-1], file=sys.stderr)
    return rows


def main() -> None:
    cases = {
        "sizes": [*MEANS, "nb1"],
        "outliers": ["gaussian", "poisson"],
        "effects": list(MEANS),
        "rivals": [],
    }
    flags = _study.parser(__doc__, 40, 400, "defaults")
    flags.add_argument("table", choices=cases)
    flags.add_argument("--only", default="", help="run the rows whose names have this text")
    flags.add_argument("--rscript", default="Rscript", help="for rivals")
    options, rows = flags.parse_args(), []
    if options.table == "rivals":
        rows = rivals(options)
    for case in (case for case in cases[options.table] if options.only in case):
        records = _study.run(quietly, options, table=options.table, case=case)
        by_model: dict[str, dict[str, str]] = {}
        for key, cell in _study.percentages(records).items():
            model, column = key.split("/")
            by_model.setdefault(model, {"response": case, "model": model})[column] = cell
        rows += by_model.values()
    _study.show(f"Percentages, of {options.replications} data sets a row", rows)


if __name__ == "__main__":
    main()
