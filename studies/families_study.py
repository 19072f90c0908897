"""Ordinal, beta and generalised Poisson models, and those with a formula for the spread or zeros.

    python studies/families_study.py TABLE [--only TEXT] [--full]

The tables are sizes, divergence and odds. `odds` needs an R that has the package ordinal.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import _study
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.families.generalised_poisson import GeneralisedPoisson
from dprob_mcmc.results.record import Result

CUTS, COUNTS = np.array([-2.0, -0.6, 0.6, 2.0]), np.arange(80.0)
QUICK: dict[str, Any] = {"method": "fixed", "bandwidth": 3, "scale": 1}


def rated(eta: Any, scale: Any = 1.0, cuts: Any = CUTS, noise: Any = stats.logistic) -> Any:
    below = noise.cdf((cuts - eta[:, None]) / np.reshape(scale, (-1, 1)))
    return np.diff(below, prepend=0, append=1)


def poisson(eta: Any, zeros: Any = 0.0, *, is_truncated: bool = False) -> Any:
    chances = stats.poisson.pmf(COUNTS, np.exp(eta)[:, None]) * (is_truncated <= COUNTS)
    zeros = np.reshape(zeros, (-1, 1))
    return (1 - zeros) * chances / chances.sum(axis=1, keepdims=True) + zeros * (COUNTS == 0)


def narrow(eta: Any) -> Any:
    return np.exp(GeneralisedPoisson(np.array([-0.3])).log_density(COUNTS, eta[:, None], COUNTS))


def wide(eta: Any, size: Any) -> Any:
    return stats.nbinom.pmf(COUNTS, size[:, None], (size / (size + np.exp(eta)))[:, None])


class WithEnds(NamedTuple):
    """A continuous response with a hurdle: the chance that a row is zero, that another is one,
    and a function from some rows to the distribution of their other values."""

    zeros: Any
    ones: Any
    rest: Callable[[Any], Any]

    def rvs(self, random_state: np.random.Generator) -> Any:
        is_zero, is_one = random_state.random((2, len(self.zeros))) < [self.zeros, self.ones]
        others = self.rest(slice(None)).rvs(random_state=random_state)
        return np.select([is_zero, is_one], [0.0, 1.0], others)

    def parts(self, y: Any) -> dict[str, Any]:
        """The truth of each part, at the rows that reach it."""
        gates = {"zeros": self.zeros, "ones": self.ones[y > 0]}
        chances = {name: np.column_stack([1 - chance, chance]) for name, chance in gates.items()}
        return chances | {"rest": self.rest((y > 0) & (y != 1))}


def shares(eta: Any) -> Any:
    return stats.beta(20 * expit(eta), 20 * expit(-eta))


class Truth(NamedTuple):
    """A model, and from a linear predictor and b to a distribution or to chances by row."""

    arguments: dict[str, Any]
    distribution: Callable[[Any, Any], Any]


POISSON, ORDINAL = {"family": "poisson"}, {"family": "ordinal"}
TRUTHS = {
    "ordinal, logit": Truth(ORDINAL, lambda e, b: rated(2 * e)),
    "ordinal, probit": Truth(
        ORDINAL | {"link": "probit"}, lambda e, b: rated(8 * e, 1.6, 2 * CUTS, stats.norm)
    ),
    "beta": Truth({"family": "beta"}, lambda e, b: shares(e)),
    "normal, spread": Truth({"spread": "b"}, lambda e, b: stats.norm(e, np.exp(0.4 * b - 0.7))),
    "generalised Poisson": Truth({"family": "generalised_poisson"}, lambda e, b: narrow(e + 1.5)),
    "negative binomial, spread": Truth(
        {"family": "negative_binomial", "spread": "b"},
        lambda e, b: wide(e + 1, np.exp(1.2 - 0.6 * b)),
    ),
    "zero-inflated": Truth(
        POISSON | {"zero_inflated": "b"}, lambda e, b: poisson(e + 1.2, expit(b - 1))
    ),
    "hurdle": Truth(
        POISSON | {"hurdle": "b"}, lambda e, b: poisson(e + 0.5, expit(b - 1), is_truncated=True)
    ),
    "truncated": Truth(
        POISSON | {"truncated": True}, lambda e, b: poisson(e + 0.5, is_truncated=True)
    ),
    "gamma with zeros": Truth(
        {"family": "gamma", "hurdle": "b"},
        lambda e, b: WithEnds(expit(b - 1), 0 * b, lambda i: stats.gamma(3, scale=np.exp(e[i]))),
    ),
    "beta with zeros and ones": Truth(
        {"family": "beta", "hurdle": "b"},
        lambda e, b: WithEnds(expit(b - 1.5), expit(-b - 1.5), lambda i: shares(e[i])),
    ),
}
ODDS: dict[str, Callable[[Any, Any], Any]] = {
    "proportional": lambda a, b: rated(a + 0.3 * b),
    "a square in the mean": lambda a, b: rated(a + 0.4 * (a**2 - 1) + 0.3 * b),
    "a spread along b": lambda a, b: rated(a + 0.3 * b, np.exp(0.2 * b)),
    "b's effect grows over the cuts": lambda a, b: rated(
        a, cuts=CUTS - np.outer(b, [0, 0.2, 0.4, 0.6]).clip(-1.9, 1.9)
    ),
    "b moves one cut": lambda a, b: rated(
        a + 0.3 * b, cuts=CUTS + np.outer(b, [0, 0.3, 0, 0]).clip(-1.1, 1.1)
    ),
}


def predictors(rng: np.random.Generator, rows: int) -> tuple[pd.DataFrame, Any, Any]:
    a, b = rng.uniform(-1.73, 1.73, (2, rows))
    return pd.DataFrame({"a": a, "b": b}), a, b


def drawn(rng: np.random.Generator, truth: Any) -> Any:
    if isinstance(truth, np.ndarray):
        return (truth.cumsum(axis=1)[:, :-1] < rng.random((len(truth), 1))).sum(axis=1)
    return truth.rvs(random_state=rng)


def size(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    """The tests of counts and levels need no reference, so the quickest serves them."""
    (arguments, distribution), (data, a, b) = TRUTHS[name], predictors(rng, 150)
    data["y"] = drawn(rng, truth := distribution(0.4 * a + 0.1 * b, b))
    options = QUICK if isinstance(truth, np.ndarray) else {}
    idata = dp.check(dp.GLM("y ~ a + b", **arguments), data, random_seed=rng, cores=1, **options)
    parts = dp.parts(idata).values() if isinstance(truth, WithEnds) else [idata]
    return {"rejected": min(part.calibration.attrs["p_value"] for part in parts) <= 0.05}


def true_n_kl(idata: Any, truth: Any, model: int) -> float:
    """The rows' divergences, summed, from the truth to a candidate's averaged log density."""
    problem = Result.of(idata).problem
    if isinstance(truth, np.ndarray):
        nodes, weights = np.arange(truth.shape[1]) + 0.0 * truth, truth
        logs = np.log(truth.clip(1e-300))
    else:
        values, scale = truth.ppf((np.arange(400)[:, None] + 0.5) / 400), problem.scaling.reference
        nodes, weights = scale.forward(values).T, 1 / 400
        logs = (truth.logpdf(values) - scale.log_slope(values)).T
    return float(np.sum(weights * (logs - problem.candidates.at_rows(model).log_density(nodes))))


def divergence(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    (arguments, distribution), (data, a, b), record = TRUTHS[name], predictors(rng, 400), {}
    bend = 0.4 * (a**2 - 1)
    data["y"] = drawn(rng, truth := distribution(0.4 * a + 0.1 * b + bend, b))
    terms = {"right": "a + b + I(a^2)", "wrong": "a + b"}
    listed = {label: dp.GLM(text, **arguments) for label, text in terms.items()}
    idata = _study.fit("y ~ a + b", data, settings, rng, candidates=listed)
    pairs = [(idata, truth)]
    if isinstance(truth, WithEnds):
        truths = truth.parts(data["y"].to_numpy())
        pairs = [(part, truths[key]) for key, part in dp.parts(idata).items()]
    for model, label in enumerate(terms):
        record[f"{label}: true"] = sum(true_n_kl(*pair, model) for pair in pairs) / len(data)
        record[f"{label}: ours"] = float(dp.summary(idata)["kl"][label])
    return record


def odds(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    data, a, b = predictors(rng, 200)
    data["y"] = drawn(rng, ODDS[name](a, b))
    idata = dp.check("y ~ a + b", data, family="ordinal", random_seed=rng, cores=1, **QUICK)
    return dp.decompose(idata)["p_value"][["mean", "odds"]].to_dict() | {"data": data.to_json()}


def quietly(rng: np.random.Generator, settings: str, table: str, name: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return {"sizes": size, "divergence": divergence, "odds": odds}[table](rng, settings, name)


def main() -> None:
    flags = _study.parser(__doc__, 10, 400, "defaults")
    flags.add_argument("table", choices=["sizes", "divergence", "odds"])
    flags.add_argument("--only", default="", help="run the rows whose names have this text")
    flags.add_argument("--rscript", default="Rscript", help="for odds")
    options, rows = flags.parse_args(), []
    for name in (n for n in (ODDS if options.table == "odds" else TRUTHS) if options.only in n):
        records = _study.run(quietly, options, table=options.table, name=name)
        if options.table == "odds":
            theirs = _study.in_r(records, options.rscript, "families_rivals.R")
            records = records[["mean", "odds"]].join(theirs) <= 0.05
        means = records.mean().map("{:.3f}".format).to_dict()
        rows.append(
            {"truth": name}
            | (means if options.table == "divergence" else _study.percentages(records))
        )
    _study.show(f"Means or percentages, of {options.replications} data sets a row", rows)


if __name__ == "__main__":
    main()
