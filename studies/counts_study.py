"""For events and counts: the size and power of `calibrate` beside its rivals, and whether the
divergence is the true one.

    python studies/counts_study.py binary --full        # 400 data sets a row, of 100 rows
    python studies/counts_study.py counts --full        # the same, for counts and grouped events
    python studies/counts_study.py divergence --full    # 10 data sets a row, of 400 rows

Needs statsmodels.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import _study
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.checks.replicates.refits import CountRegression
from dprob_mcmc.results.record import Result

REPLICATES = 199


class Design(NamedTuple):
    """x1 and x2 are uniform on (-3, 3). With three predictors, x2 is N(0, 1.5^2) and x3 is t4."""

    eta: Callable[..., Any]
    predictors: int = 2
    truth: str = "logit"
    model: dict[str, Any] = {}  # noqa: RUF012
    """The candidate's own family and link."""
    rows: int = 100


def plane(x1: Any, x2: Any) -> Any:
    return 0.3 * (x1 + x2)


def rate(x1: Any, x2: Any) -> Any:
    return 0.8 + 0.25 * x1 + 0.1 * x2


def negative_binomial(mean: Any, size: Any) -> Any:
    return stats.nbinom(size, size / (size + mean))


TRIALS = 12
TRUTHS: dict[str, tuple[Callable[..., Any], float]] = {
    "logit": (lambda eta: stats.bernoulli(expit(eta)), 0),
    "probit": (lambda eta: stats.bernoulli(stats.norm.cdf(eta)), 0),
    "cloglog": (lambda eta: stats.bernoulli(stats.gumbel_l.cdf(eta)), 0),
    "binomial": (lambda eta: stats.binom(TRIALS, expit(eta)), 0),
    "beta-binomial": (lambda eta: stats.betabinom(TRIALS, 25 * expit(eta), 25 * expit(-eta)), 0),
    "wide beta-binomial": (lambda eta: stats.betabinom(TRIALS, 3 * expit(eta), 3 * expit(-eta)), 0),
    "poisson": (lambda eta: stats.poisson(np.exp(eta)), 0),
    "size 8": (lambda eta: negative_binomial(np.exp(eta), 8), 0),
    "size 2": (lambda eta: negative_binomial(np.exp(eta), 2), 0),
    "triple variance": (lambda eta: negative_binomial(np.exp(eta), np.exp(eta) / 2), 0),
    "8% zeros": (lambda eta: stats.poisson(np.exp(eta)), 0.08),
    "25% zeros": (lambda eta: stats.poisson(np.exp(eta)), 0.25),
    "size 4, 25% zeros": (lambda eta: negative_binomial(np.exp(eta + 1), 4), 0.25),
}
"""The distribution at a linear predictor, and the chance of an extra zero."""
GROUPED, POISSON, WIDE = ({"family": f} for f in ("binomial", "poisson", "negative_binomial"))
INFLATED = {"zero_inflated": True}

BINARY = {
    "true: a line": Design(lambda x1: -1 + 0.8 * x1, 1),
    "true: a plane": Design(plane),
    "true: three predictors": Design(lambda *x: -2 + 0.3 * sum(x), 3),
    "true: probit": Design(plane, truth="probit", model={"link": "probit"}),
    "true: cloglog": Design(plane, truth="cloglog", model={"link": "cloglog"}),
    "true: 10 events in 1,000": Design(lambda x1: -5 + 0.6 * x1, 1, rows=1000),
    "a square": Design(lambda x1: -1.963 + 0.982 * x1 + 0.3 * x1**2, 1),
    "a square among three": Design(lambda *x: -2 + 0.3 * sum(x) + 0.25 * x[0] ** 2, 3),
    "an interaction": Design(lambda x1, x2: plane(x1, x2) + 0.25 * x1 * x2),
    "a wave": Design(lambda x1, x2: plane(x1, x2) + 1.2 * np.sin(3 * x1)),
}
COUNTS = {
    "true: binomial": Design(plane, 2, "binomial", GROUPED),
    "true: Poisson": Design(rate, 2, "poisson", POISSON),
    "true: negative binomial": Design(rate, 2, "size 2", WIDE),
    "true: zero-inflated Poisson": Design(rate, 2, "25% zeros", POISSON | INFLATED),
    "true: zero-inflated negative binomial": Design(rate, 2, "size 4, 25% zeros", WIDE | INFLATED),
    "binomial, mildly overdispersed": Design(plane, 2, "beta-binomial", GROUPED),
    "Poisson, mildly overdispersed": Design(rate, 2, "size 8", POISSON),
    "Poisson, with triple the variance": Design(rate, 2, "triple variance", POISSON),
    "Poisson, with 8% extra zeros": Design(rate, 2, "8% zeros", POISSON),
    "Poisson, with a wave in the mean": Design(
        lambda x1, x2: rate(x1, x2) + 0.5 * np.sin(2 * x1), 2, "poisson", POISSON
    ),
}
KNOWN = {
    "binary: a plane": BINARY["true: a plane"],
    "binary: an interaction": Design(lambda x1, x2: plane(x1, x2) + 0.4 * x1 * x2),
    "binary: a wave": Design(lambda x1, x2: plane(x1, x2) + 1.5 * np.sin(3 * x1)),
    "grouped: overdispersed": Design(plane, 2, "wide beta-binomial", GROUPED),
    "counts: Poisson": COUNTS["true: Poisson"],
    "counts: a wave": COUNTS["Poisson, with a wave in the mean"],
    "counts: overdispersed": Design(rate, 2, "size 2", POISSON),
    "counts: extra zeros": Design(rate, 2, "25% zeros", POISSON),
}


def predictors(rng: np.random.Generator, design: Design, rows: int) -> pd.DataFrame:
    x = rng.uniform(-3, 3, (design.predictors, rows))
    if design.predictors == 3:
        x[1], x[2] = rng.normal(0, 1.5, rows), rng.standard_t(4, rows)
    return pd.DataFrame({f"x{i + 1}": column for i, column in enumerate(x)})


def fitted(rng: np.random.Generator, design: Design, rows: int, **options: Any) -> tuple[Any, ...]:
    """The result for the linear model, its predictors and its response."""
    x, (distribution, zeros) = predictors(rng, design, rows), TRUTHS[design.truth]
    y = distribution(design.eta(*x.to_numpy().T)).rvs(random_state=rng) * (
        rng.random(rows) >= zeros
    )
    own = dp.GLM(".", **({"family": "bernoulli"} | design.model))
    data = x.assign(y=y) if design.model != GROUPED else x.assign(y=y, n=TRIALS)
    options |= {"candidates": {"linear": own}, "trials": "n" if "n" in data else None}
    return _study.fit("y ~ .", data, rng=rng, **options), x.to_numpy(), y


def hosmer_lemeshow(y: np.ndarray, chance: np.ndarray) -> float:
    groups = chance.argsort().argsort() * 10 // len(y)
    found, expected, sizes = (np.bincount(groups, v) for v in (y, chance, None))
    return stats.chi2.sf(((found - expected) ** 2 / (expected * (1 - expected / sizes))).sum(), 8)


def stukel(y: np.ndarray, x: np.ndarray, eta: np.ndarray, link: str) -> float:
    """By the likelihood ratio."""
    own = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog"}[link]
    family, plain = sm.families.Binomial(getattr(sm.families.links, own)()), sm.add_constant(x)
    added = [side**2 for side in (eta.clip(0), eta.clip(max=0)) if side.any()]
    with warnings.catch_warnings(action="ignore"):  # the added columns often separate
        small, large = (sm.GLM(y, d, family).fit().llf for d in (plain, np.c_[plain, *added]))
    return stats.chi2.sf(2 * (large - small), len(added))


def le_cessie(regression: CountRegression, x: np.ndarray, seed: int) -> float:
    """Residuals smoothed over boxes of about sqrt(n) rows, with a parametric bootstrap."""
    reach = 2 * x.std(axis=0) / len(x) ** (0.5 / x.shape[1])
    near, found = (np.abs(x[:, None] - x) <= reach).all(axis=2).astype(float), []
    for own in regression.refits(seed, slice(0, REPLICATES + 1)):
        chance = own.family.mean(own.eta).clip(1e-9, 1 - 1e-9)
        smoothed = (own.values - chance) / np.sqrt(chance * (1 - chance)) @ near
        found += list((smoothed**2 / near.sum(axis=0)).sum(axis=1))
    return float(np.mean(np.array(found) >= found[0]))


def rejections(rng: np.random.Generator, name: str, settings: str) -> dict[str, bool]:
    design = (BINARY | COUNTS)[name]
    options = {"settings": "defaults", "starts": 1}
    if name in BINARY:  # the test makes no use of the reference, so the quickest serves
        options = {"settings": "mcmc", "method": "fixed", "bandwidth": 3, "scale": 1}
    idata, x, y = fitted(rng, design, design.rows, **options)
    found = dp.calibrate(idata, random_seed=rng, cores=1, progressbar=False)
    regression = CountRegression.of(Result.of(idata).problem.candidates.at_rows(0))
    if name in BINARY:
        p_values = {
            "calibrate": found.p_value,
            "Hosmer-Lemeshow": hosmer_lemeshow(y, regression.fitted.mean(regression.eta)),
            "Stukel": stukel(y, x, regression.eta, design.truth),
            "le Cessie-van Houwelingen": le_cessie(regression, x, found.random_seed),
        }
    else:
        p_values = {"overall": found.p_value} | found.p_values
    return {test: bool(p_value <= 0.05) for test, p_value in p_values.items()}


def true_divergence(design: Design) -> float:
    """From the best linear model, by a sum over the support at 20,000 random rows."""
    x = sm.add_constant(predictors(np.random.default_rng(0), design, 20_000).to_numpy())
    (distribution, zeros), family = TRUTHS[design.truth], design.model.get("family", "logit")
    y = np.arange({"logit": 2, "binomial": TRIALS + 1}.get(family, 60))[:, None]
    masses = (1 - zeros) * distribution(design.eta(*x.T[1:])).pmf(y) + zeros * (y == 0)
    top, mean = y.max(), (y * masses).sum(axis=0)

    def score(slopes: np.ndarray) -> np.ndarray:
        return (mean - (np.exp(x @ slopes) if family == "poisson" else top * expit(x @ slopes))) @ x

    best = TRUTHS[family][0](x @ optimize.root(score, np.zeros(x.shape[1])).x).pmf(y)
    return float(stats.entropy(masses, best).mean())


def estimate(rng: np.random.Generator, name: str, settings: str) -> dict[str, float]:
    """One short chain, whose error is small beside the differences between data sets."""
    idata = fitted(rng, KNOWN[name], 400, settings=settings, chains=1, draws=60, tune=40)[0]
    return {"kl": dp.summary(idata)["kl"].iloc[0]}


def divergence(options: Any) -> None:
    options.replications, table = min(options.replications, 10), []
    for name, design in KNOWN.items():
        truth, found = true_divergence(design), _study.run(estimate, options, name=name)["kl"]
        is_close = abs(found.mean() - truth) <= 0.015 + 0.2 * truth
        row = {"true KL": f"{abs(truth):.3f}", "estimate": _study.mean_and_error(found, 3)}
        table.append({"truth": name} | row | {"within 0.015 + 20%": "yes" if is_close else "no"})
    _study.show("The linear model's divergence", table)


def tests(options: Any) -> None:
    table = []
    for name in (n for n in (BINARY if options.study == "binary" else COUNTS) if options.only in n):
        rates = 100.0 * _study.run(rejections, options, name=name).mean()
        table.append({"truth": name} | rates.map("{:.1f}".format).to_dict())
    _study.show(f"% of {options.replications} data sets rejected at the 5% level", table)


def main() -> None:
    parser = _study.parser(__doc__, quick=2, full=400, settings="mcmc")
    parser.add_argument("study", choices=["binary", "counts", "divergence"])
    parser.add_argument("--only", default="", help="test the rows whose names have this text")
    options = parser.parse_args()
    (divergence if options.study == "divergence" else tests)(options)


if __name__ == "__main__":
    main()
