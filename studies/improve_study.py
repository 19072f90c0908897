"""`improve`: whether it finds planted faults, and how well it predicts real data.

    python studies/improve_study.py TABLE [--only TEXT] [--full]

The tables are planted and real. `real` needs an R that has mgcv, MASS, carData and AER. Both run
the search alone, without the fit of its steps that `improve` ends with.
"""

import io
import subprocess
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import _study
import numpy as np
import pandas as pd

import dprob_mcmc as dp
from dprob_mcmc.analysis.improving import search_from
from dprob_mcmc.checks.repair import crossing
from dprob_mcmc.checks.repair.bench import QuickFit
from dprob_mcmc.checks.repair.search import Repair
from dprob_mcmc.results.record import Result

ROWS, GROUPS = 200, 25
Truth = Callable[[np.random.Generator, pd.DataFrame], Any]
PLANTED: dict[str, tuple[str, Truth, Any]] = {
    "true: normal": ("gaussian", lambda r, d: r.normal(5 + d.a + d.b), "y ~ a + b"),
    "true: Poisson": (
        "poisson",
        lambda r, d: r.poisson(np.exp(0.2 * d.a + 0.3 * d.b)),
        "y ~ a + b",
    ),
    "true: logistic": ("bernoulli", lambda r, d: r.logistic(d.a + d.b - 2) > 0, "y ~ a + b"),
    "a logarithm": ("gaussian", lambda r, d: r.normal(3 * np.log(d.a) + d.b), "y ~ a + b + log(a)"),
    "a square": ("gaussian", lambda r, d: r.normal(d.a + 0.5 * d.b**2), "y ~ a + b + I(b^2)"),
    "a wave": ("gaussian", lambda r, d: r.normal(d.a + np.sin(2 * d.b)), "y ~ a + cr(b, df=8)"),
    "an interaction": ("gaussian", lambda r, d: r.normal(d.a + 0.4 * d.a * d.b), "y ~ a * b"),
    "a logged response": (
        "gaussian",
        lambda r, d: np.exp(r.normal(0.3 * d.a + 0.4 * d.b, 0.5)),
        "log(y) ~ a + b",
    ),
    "a spread": (
        "gaussian",
        lambda r, d: r.normal(d.a + d.b, np.exp(0.5 * d.b)),
        dp.GLM("y ~ a + b", spread="b"),
    ),
    "overdispersion": (
        "poisson",
        lambda r, d: r.poisson(r.gamma(2, np.exp(1 + 0.2 * d.a + 0.3 * d.b) / 2)),
        dp.GLM("y ~ a + b", family="negative_binomial"),
    ),
    "groups": (
        "gaussian",
        lambda r, d: r.normal(d.a + d.b + r.normal(size=GROUPS)[d.site]),
        "y ~ a + b + (1 | site)",
    ),
    "a square and a spread": (
        "gaussian",
        lambda r, d: r.normal(d.a + 0.5 * d.b**2, np.exp(0.25 * (d.a - 2))),
        dp.GLM("y ~ a + b + I(b^2)", spread="a"),
    ),
    "an interaction and groups": (
        "gaussian",
        lambda r, d: r.normal(d.a + 0.4 * d.a * d.b + r.normal(size=GROUPS)[d.site]),
        "y ~ a * b + (1 | site)",
    ),
}
REAL = {
    "ozone": "O3 ~ .",
    "MASS::Boston": "medv ~ .",
    "carData::Prestige": "prestige ~ education + income + women",
    "datasets::airquality": "Ozone ~ Solar.R + Wind + Temp",
    "MASS::mcycle": "accel ~ times",
    "datasets::trees": "Volume ~ Girth + Height",
    "datasets::cars": "dist ~ speed",
    "datasets::swiss": "Fertility ~ .",
    "datasets::mtcars": "mpg ~ wt + hp + qsec",
    "AER::CPS1985": "wage ~ education + experience + gender + union",
    "MASS::hills": "time ~ dist + climb",
    "datasets::faithful": "eruptions ~ waiting",
    "MASS::whiteside": "Gas ~ Insul + Temp",
    "MASS::GAGurine": "GAG ~ Age",
    "AER::HousePrices": "price ~ lotsize + bedrooms + bathrooms + stories + aircon + prefer",
    "carData::UN": "infantMortality ~ ppgdp + fertility + pctUrban",
    "datasets::LifeCycleSavings": "sr ~ .",
    "MASS::cats": "Hwt ~ Bwt + Sex",
    "MASS::UScereal": "calories ~ protein + fat + sugars + fibre",
    "MASS::cpus": "perf ~ syct + mmin + mmax + cach",
    "datasets::rock": "perm ~ area + peri + shape",
    "carData::Duncan": "prestige ~ income + education + type",
    "carData::Salaries": "salary ~ rank + discipline + yrs.since.phd + yrs.service",
    "AER::CASchools": "math ~ income + english + lunch",
    "MASS::birthwt": "bwt ~ age + lwt + smoke + ui",
    "MASS::Rubber": "loss ~ hard + tens",
    "carData::Leinhardt": "infant ~ income + region + oil",
    "AER::Journals": "subs ~ price + citations + pages",
    # The search's prices were set without the rest in view.
    "MASS::Cars93": "MPG.city ~ Weight + Horsepower + EngineSize",
    "datasets::attitude": "rating ~ .",
    "carData::Anscombe": "education ~ income + young + urban",
    "carData::Highway1": "rate ~ len + adt + trks + slim",
    "datasets::quakes": "stations ~ mag + depth",
    "datasets::ToothGrowth": "len ~ supp + dose",
    "AER::TeachingRatings": "eval ~ beauty + age + gender",
    "carData::Angell": "moral ~ hetero + mobility + region",
}
_EQUAL = 2.0
"""A model is the truth's equal if its leave-one-out log score is within so many nats."""


def searcher(formula: str, data: pd.DataFrame, family: str, seed: int, model: Any = None) -> Repair:
    """The search needs no reference, so the quickest serves."""
    quick: dict[str, Any] = {"method": "fixed", "bandwidth": 3, "scale": 1, "progressbar": False}
    idata = dp.fit(formula, data, family=family, candidates={"m": model or formula}, **quick)
    return search_from(Result.of(idata), "m", seed)


def _is_equal(found: QuickFit, truth: Repair) -> bool:
    """As good by leave-one-out, with the same groups, and with no spread that the truth lacks."""
    wanted, true = truth.bench.start, truth.bench.fit(truth.bench.start)
    jacobian = -truth.bench.response.values.sum() * wanted.response.startswith("log")
    has_same_parts = [(bool(r.effects), bool(r.spread)) for r in (found.recipe, wanted)]
    is_as_good = true is not None and found.score > true.score + jacobian - _EQUAL
    return is_as_good and has_same_parts[0] == has_same_parts[1]


def planted(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    family, respond, model = PLANTED[name]
    data = pd.DataFrame({"a": rng.gamma(2, 1, ROWS), "b": rng.normal(size=ROWS)})
    data["site"] = rng.integers(GROUPS, size=ROWS)
    data["y"] = np.asarray(respond(rng, data), float)
    with warnings.catch_warnings(action="ignore"):
        first, steps = searcher("y ~ a + b", data, family, seed := int(rng.integers(2**32))).path()
        found, truth = (
            steps[-1].fit if steps else first,
            searcher("y ~ a + b", data, family, seed, model),
        )
    recipes = found.recipe, truth.bench.start
    is_same = len({(each.noise, frozenset(each.terms)) for each in recipes}) == 1
    is_equal = is_same or (not name.startswith("true") and _is_equal(found, truth))
    return {"the truth": is_same, "it or its equal": is_equal, "code": found.recipe.code}


def real(name: str, repeats: int, rscript: str) -> dict[str, Any]:
    """The root mean squared errors in the same five folds, over that of the starting model."""
    data = dp.load_ozone()
    if "::" in name:
        command = [rscript, Path(__file__).with_name("improve_rivals.R"), *name.split("::")]
        data = pd.read_csv(io.BytesIO(subprocess.check_output(command)))
    search = searcher(REAL[name], data, "gaussian", 0)
    frame, y = search.bench.problem.frame, search.bench.response.values
    errors, tables = [], []
    for seed in range(repeats):
        folds, labels = crossing.folds_of(len(y), seed), np.empty(len(y))
        for number, held_out in enumerate(folds):
            fold = crossing.without(replace(search, seed=seed), search.bench.start, held_out)
            errors.append(fold.means[:2, held_out] - y[held_out])
            labels[held_out] = number
        tables.append(frame.assign(fold=labels).to_json())
    theirs = _study.in_r(pd.DataFrame({"data": tables}), rscript, "improve_rivals.R")["mgcv"]
    start, ours = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1))
    mgcv = np.sqrt(np.mean((theirs - np.tile(y, repeats)) ** 2))
    return {"data": name, "rows": len(y), "improve": ours / start, "mgcv": mgcv / start}


def main() -> None:
    flags = _study.parser(__doc__, 20, 100, "defaults")
    flags.add_argument("table", choices=["planted", "real"])
    flags.add_argument("--only", default="", help="run the rows whose names have this text")
    flags.add_argument("--repeats", type=int, default=3, help="of the cross-validation, for real")
    flags.add_argument("--rscript", default="Rscript", help="for real")
    options = flags.parse_args()
    if options.table == "planted":
        names = (name for name in PLANTED if options.only in name)
        records = {name: _study.run(planted, options, name=name) for name in names}
        rows = [
            {"truth": k} | _study.percentages(v.drop(columns="code")) for k, v in records.items()
        ]
        _study.show(f"Percentages, of {options.replications} data sets a row", rows)
        return
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame(
            real(n, options.repeats, options.rscript) for n in REAL if options.only in n
        )
    means = np.exp(np.log(table[["improve", "mgcv"]]).mean()).round(3)
    rows = [*table.round(3).to_dict("records"), {"data": "geometric mean", **means}]
    _study.show("Cross-validated error, over the starting model's", rows)


if __name__ == "__main__":
    main()
