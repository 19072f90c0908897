"""Related rows: the tests' size and power, the intervals' coverage, and the dependence part.

    python studies/dependence_study.py TABLE [--only TEXT] [--full]

The tables are declared, power, undeclared, rivals, parts and noise.

`rivals` needs an R that has DHARMa, lmtest and ape, such as conda-forge's.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import _study
import numpy as np
import pandas as pd
from scipy import special

import dprob_mcmc as dp

ROWS = 120
QUIET = {"cores": 1, "progressbar": False}
Rows = tuple[pd.DataFrame, np.ndarray]
"""A table without its response, and the covariance of what relates its rows."""
RESPONSES = {
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta + 0.5)),
    "bernoulli": lambda rng, eta: rng.binomial(1, special.expit(eta)),
    "gamma": lambda rng, eta: rng.gamma(4, np.exp(eta) / 4),
}


def series(rng: np.random.Generator, correlation: float, is_even: bool = True) -> Rows:
    day = np.arange(ROWS) if is_even else np.sort(rng.uniform(0, ROWS, ROWS)).round(1)
    return pd.DataFrame({"day": day}), correlation ** np.abs(day[:, None] - day)


def groups(rng: np.random.Generator, count: int, rows: int = ROWS, is_even: bool = False) -> Rows:
    shares = rng.dirichlet(np.full(count, 2.0))
    g = np.arange(rows) % count
    if not is_even:
        g[count:] = rng.choice(count, rows - count, p=shares)
    return pd.DataFrame({"g": [f"g{code}" for code in g]}), 0.5 * (g[:, None] == g)


def field_over_space(rng: np.random.Generator, share: float = 0.7) -> Rows:
    places = rng.uniform(size=(ROWS, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    return pd.DataFrame(places, columns=["east", "north"]), share * np.exp(-distances / 0.2)


def independent(rng: np.random.Generator) -> Rows:
    """Rows that are not related, beside columns which suggest that they might be."""
    table = pd.DataFrame({"site": rng.integers(15, size=ROWS), "day": rng.permutation(ROWS)})
    return table, np.zeros((ROWS, ROWS))


@dataclass(frozen=True)
class Design:
    """One kind of data, and how its structure is declared."""

    rows: Callable[[np.random.Generator], Rows]
    noise: float = 1.0
    """The variance of the independent noise."""
    effects: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    x: str = "normal"
    """Or "by group", "slopes", "slow" or "heavy", which also makes the noise uneven."""
    family: str = "gaussian"
    sorted_by: str | None = None

    def simulate(
        self, rng: np.random.Generator, bend: float = 0.0
    ) -> tuple[pd.DataFrame, np.ndarray]:
        table, covariance = self.rows(rng)
        x = rng.normal(size=(count := len(table)))
        if self.x == "by group":
            x = x[pd.factorize(table["g"])[0]]
        elif self.x == "slow":
            x = np.linalg.cholesky(series(rng, 0.8)[1]) @ x
        elif self.x == "slopes":
            covariance = covariance * (1 + 0.5 * np.outer(x, x))
        noise = np.sqrt(self.noise) * rng.normal(size=count)
        if self.x == "heavy":
            noise = (rng.exponential(size=count) - 1) * np.exp(0.4 * x)
        related = rng.multivariate_normal(np.zeros(count), covariance, method="eigh")
        eta = 0.5 * x + bend * x**2 + related
        y = eta + noise if self.family == "gaussian" else RESPONSES[self.family](rng, eta)
        table = table.assign(x=x, y=y)
        table = table.sort_values(self.sorted_by, kind="stable") if self.sorted_by else table
        return table, covariance + self.noise * np.eye(count)

    def fit(
        self, data: pd.DataFrame, settings: str, rng: np.random.Generator, model: Any = None
    ) -> Any:
        formula = f"y ~ x{self.effects}"
        options = {"family": self.family, "candidates": {"m": model or formula}} | self.options
        return _study.fit(formula, data, settings, rng, **options)


TIME, SPACE, G = {"time": "day"}, {"space": ("east", "north")}, " + (1 | g)"
EVEN = partial(groups, count=20, is_even=True)
DESIGNS = {
    "AR(1), 0.5": Design(partial(series, correlation=0.5), 0, options=TIME),
    "AR(1), 0.8": Design(partial(series, correlation=0.8), 0, options=TIME),
    "AR(1), 0.8, with a slow x": Design(
        partial(series, correlation=0.8), 0, options=TIME, x="slow"
    ),
    "irregular times": Design(partial(series, correlation=0.7, is_even=False), 0.2, options=TIME),
    "20 groups of 6": Design(EVEN, effects=G),
    "10 unequal groups": Design(partial(groups, count=10), effects=G),
    "50 unequal groups": Design(partial(groups, count=50, rows=200), effects=G),
    "x constant within 15 groups": Design(partial(groups, count=15), effects=G, x="by group"),
    "random slopes": Design(EVEN, effects=" + (x | g)", x="slopes"),
    "groups, skewed and uneven noise": Design(EVEN, effects=G, x="heavy"),
    "6 groups of 5": Design(partial(groups, count=6, rows=30, is_even=True), effects=G),
    "a spatial field": Design(field_over_space, 0.3, options=SPACE),
    "logistic groups": Design(partial(EVEN, rows=200), effects=G, family="bernoulli"),
    "Poisson groups": Design(EVEN, effects=G, family="poisson"),
    "a Poisson series": Design(partial(series, correlation=0.7), options=TIME, family="poisson"),
}
INDEPENDENT = {
    "independent": Design(independent),
    "independent, sorted by x": Design(independent, sorted_by="x"),
    "independent, sorted by y": Design(independent, sorted_by="y"),
    "independent, skewed and uneven noise": Design(independent, x="heavy"),
    "independent events": Design(independent, family="bernoulli"),
    "independent counts": Design(independent, family="poisson"),
}
WEAK = {
    "AR(1), 0.15": Design(partial(series, correlation=0.15), 0),
    "AR(1), 0.25": Design(partial(series, correlation=0.25), 0),
    "no correlation in time": Design(partial(series, correlation=0.0), 0),
    "a faint spatial field": Design(partial(field_over_space, share=0.2), 0.8),
    "no spatial field": Design(partial(field_over_space, share=0.0)),
}
FLEXIBLE = {"noise": "flexible"}
NOISE = {
    "AR(1), 0.8, declared": Design(partial(series, correlation=0.8), 0, options=TIME | FLEXIBLE),
    "AR(1), 0.8, undeclared": Design(partial(series, correlation=0.8), 0, options=FLEXIBLE),
    "groups, declared": Design(EVEN, effects=G, options=FLEXIBLE),
    "groups, undeclared": Design(EVEN, options=FLEXIBLE),
    "gamma groups": Design(EVEN, effects=G, family="gamma"),
}
EVERY = DESIGNS | INDEPENDENT | WEAK | NOISE
PROTOTYPES = ["AR(1), 0.5", "20 groups of 6"]
UNDECLARED = [*PROTOTYPES, "AR(1), 0.8", "10 unequal groups", "x constant within 15 groups"]


def declared(rng: np.random.Generator, settings: str, name: str, bend: float) -> dict[str, Any]:
    design = EVERY[name]
    idata = design.fit(design.simulate(rng, bend)[0], settings, rng)
    test, slope = dp.calibrate(idata, random_seed=rng, **QUIET), dp.coefficients(idata).loc["x"]
    record = {aspect: p_value <= 0.05 for aspect, p_value in test.p_values.items()}
    record["dependence"] = test.p_values.get("dependence", 1) <= 0.01
    return record | {
        "any": test.p_value <= 0.05,
        "covered": bool(slope["lower"] < 0.5 < slope["upper"]),
    }


def _undeclared_test(data: pd.DataFrame, name: str, settings: str, rng: np.random.Generator) -> Any:
    idata = _study.fit(
        "y ~ x", data, settings, rng, family=EVERY[name].family, candidates={"m": "x"}
    )
    return dp.calibrate(idata, random_seed=rng, **QUIET)


def undeclared(rng: np.random.Generator, settings: str, name: str, bend: float) -> dict[str, Any]:
    p_values = _undeclared_test(EVERY[name].simulate(rng, bend)[0], name, settings, rng).p_values
    is_related, is_blamed = p_values.get("dependence", 1) <= 0.01, p_values["mean"] <= 0.05
    return {
        "called dependent": is_related,
        "p at most 0.05": p_values.get("dependence", 1) <= 0.05,
        "mean blamed": is_blamed,
        "mean alone blamed": is_blamed and not is_related,
    }


def beside_rivals(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    data = EVERY[name].simulate(rng)[0]
    p_value = _undeclared_test(data, name, settings, rng).p_values["dependence"]
    return {"ours": p_value <= 0.05, "data": data.to_json()}


def part(rng: np.random.Generator, settings: str, name: str) -> dict[str, Any]:
    design = EVERY[name]
    data, covariance = design.simulate(rng)
    table = dp.decompose(design.fit(data, settings, rng, dp.GLM("x", independent=True)))
    truth = np.log(covariance.diagonal().mean()) - np.linalg.slogdet(covariance)[1] / len(data)
    return {
        "truth": truth / 2,
        "dependence": table["kl"]["dependence"],
        "mean": table["kl"]["mean"],
    }


def main() -> None:
    flags = _study.parser(__doc__, 40, 400, "defaults")
    flags.add_argument(
        "table", choices=["declared", "power", "undeclared", "rivals", "parts", "noise"]
    )
    flags.add_argument("--only", default="", help="run the rows whose names have this text")
    flags.add_argument("--rscript", default="Rscript", help="for rivals")
    options = flags.parse_args()
    warnings.simplefilter("ignore", dp.DProbWarning)
    gaussian = [name for name, design in DESIGNS.items() if design.family == "gaussian"]
    cases: dict[str, list[tuple[str, float]]] = {
        "declared": [(name, 0.0) for name in DESIGNS],
        "power": [(name, 0.3) for name in (*PROTOTYPES, "logistic groups", "Poisson groups")],
        "undeclared": [(name, 0.0) for name in (*UNDECLARED, *INDEPENDENT)]
        + [(name, 0.3) for name in ("independent", "independent, sorted by x")],
        "noise": [(name, 0.0) for name in NOISE],
        "rivals": [(name, 0.0) for name in WEAK],
        "parts": [(name, 0.0) for name in gaussian if DESIGNS[name].x != "heavy"],
    }
    rows = []
    for name, bend in (case for case in cases[options.table] if options.only in case[0]):
        row: dict[str, Any] = {"data": name + ", missing 0.3x²" * bool(bend)}
        if options.table == "parts":
            row |= _study.run(part, options, name=name).mean().map("{:.3f}".format).to_dict()
        elif options.table == "rivals":
            records = _study.run(beside_rivals, options, name=name)
            row |= _study.percentages(records[["ours"]]) | _study.percentages(
                _study.in_r(records, options.rscript, "dependence_rivals.R") <= 0.05
            )
        else:
            replication = undeclared if options.table == "undeclared" else declared
            row |= _study.percentages(_study.run(replication, options, name=name, bend=bend))
        rows.append(row)
    unit = "Mean divergences" if options.table == "parts" else "Percentages"
    _study.show(f"{unit}, of {options.replications} data sets a row", rows)


if __name__ == "__main__":
    main()
