"""How well D-probabilities average and choose terms, beside AIC, BIC and stacking.

    python studies/weights_study.py [--families gaussian] [--designs factorial] [--rows 40]

Every method weighs the same subsets, in which an interaction comes with its main effects. A cell
gives the averaged fit's summed squared error about the true mean; its ratio to AIC's, with a
standard error; and the mean inclusion probability of the real terms and of the idle ones.

The rivals use nothing from the package. They average maximum-likelihood fits, and stacking
maximises the log score of the mixture of each model's exact leave-one-out densities.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import _study
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import dprob_mcmc as dp

METHODS = ("D-probabilities", "AIC", "BIC", "stacking")


@dataclass(frozen=True)
class Design:
    data: pd.DataFrame
    signal: np.ndarray
    """The true mean, in units of a Gaussian response's noise."""
    columns: dict[str, np.ndarray]
    """By term."""
    real: list[str]
    idle: list[str]


def _normals(rng: np.random.Generator, rows: int, names: str) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(rows, len(names))), columns=list(names))


def _plain(data: pd.DataFrame, names: str) -> dict[str, np.ndarray]:
    return {name: data[name].to_numpy() for name in names}


def factorial(rng: np.random.Generator, rows: int) -> Design:
    """A*B + C + x + z, with 2, 3 and 2 levels. The truth is 1.5 in one cell, and 0.35x."""
    a, b, c = np.unravel_index(np.arange(rows) % 12, (2, 3, 2))
    data = _normals(rng, rows, "xz").assign(
        A=pd.Categorical(a), B=pd.Categorical(b), C=pd.Categorical(c)
    )
    dummies = np.eye(3)[b, 1:]
    columns = {"A": a, "B": dummies, "C": c} | _plain(data, "xz") | {"A:B": a[:, None] * dummies}
    signal = 1.5 * ((a == 1) & (b == 2)) + 0.35 * columns["x"]
    return Design(data, signal, columns, ["A:B", "x"], ["C", "z"])


def rare(rng: np.random.Generator, rows: int) -> Design:
    """1.3 on a level that six rows have, 0.35 log(w) of a lognormal w, and four idle terms."""
    is_rare, log_w = np.arange(rows) < 6, rng.normal(size=rows)
    data = _normals(rng, rows, "abcd").assign(f=np.where(is_rare, "rare", "usual"), w=np.exp(log_w))
    columns = {"f": is_rare, "log(w)": log_w} | _plain(data, "abcd")
    return Design(data, 1.3 * is_rare + 0.35 * log_w, columns, ["f", "log(w)"], list("abcd"))


def wave(rng: np.random.Generator, rows: int) -> Design:
    """0.6(a + b) + cos 3a, which none of the subsets of four linear terms can follow."""
    data = _normals(rng, rows, "abcd")
    own = _plain(data, "abcd")
    signal = 0.6 * (own["a"] + own["b"]) + np.cos(3 * own["a"])
    return Design(data, signal, own, list("ab"), list("cd"))


def correlated(correlation: float, rng: np.random.Generator, rows: int) -> Design:
    """0.8(a - b) + 0.4c, among six equally correlated terms."""
    shared = np.sqrt(correlation) * rng.normal(size=(rows, 1))
    data = np.sqrt(1 - correlation) * _normals(rng, rows, "abcdef") + shared
    own = _plain(data, "abcdef")
    return Design(data, 0.8 * (own["a"] - own["b"]) + 0.4 * own["c"], own, list("abc"), list("def"))


DESIGNS = {
    "factorial": factorial,
    "rare": rare,
    "wave": wave,
    "correlated-0.8": partial(correlated, 0.8),
    "correlated-0.95": partial(correlated, 0.95),
}

Fit = tuple[np.ndarray, float, np.ndarray]
"""The fitted means, the greatest log likelihood, and each row's leave-one-out log density."""


def least_squares(x: np.ndarray, y: np.ndarray) -> Fit:
    """A left-out row has the t density of the usual prediction interval."""
    basis, (rows, width) = np.linalg.qr(x)[0], x.shape
    residuals, spare = y - basis @ (basis.T @ y), 1 - (basis**2).sum(axis=1)
    rss, df = residuals @ residuals, rows - width - 1
    scale = np.sqrt((rss - residuals**2 / spare) / df / spare)
    left_out = stats.t.logpdf(residuals / spare, df, scale=scale)
    return y - residuals, -rows / 2 * (np.log(2 * np.pi * rss / rows) + 1), left_out


@dataclass(frozen=True)
class Canonical:
    """A family under its canonical link. A log density is y * eta - cumulant(eta) + a constant."""

    cumulant: Callable[[np.ndarray], np.ndarray]
    mean: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray]

    def _climb(
        self, x: np.ndarray, y: np.ndarray, is_used: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """Newton's method, once for each row of `is_used`. Under separation it stops, as R's glm
        does, when the likelihood no longer rises."""
        width, found = x.shape[1], np.tile(start, (len(is_used), 1))
        products, live = np.einsum("ij,ik->ijk", x, x).reshape(len(x), -1), np.arange(len(found))
        for _ in range(100):
            mean = self.mean(np.clip(found[live] @ x.T, -30, 30))
            slope = (is_used[live] * (y - mean)) @ x
            curvature = ((is_used[live] * self.variance(mean)) @ products).reshape(-1, width, width)
            step = np.linalg.solve(curvature + 1e-10 * np.eye(width), slope[..., None])[..., 0]
            found[live] += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 3)
            live = live[(step * slope).sum(axis=1) > 1e-5]
            if not len(live):
                break
        return found

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Fit:
        best = self._climb(x, y, np.ones((1, len(y))), np.zeros(x.shape[1]))[0]
        without = self._climb(x, y, 1 - np.eye(len(y)), best)
        eta, left_out = x @ best, np.clip((without * x).sum(axis=1), -30, 30)
        peak = (y * eta - self.cumulant(eta)).sum()
        return self.mean(eta), peak, y * left_out - self.cumulant(left_out)


@dataclass(frozen=True)
class Family:
    name: str
    mean: Callable[[np.ndarray], np.ndarray]
    """From a design's signal. It is scaled so that small effects have the same z in each family."""
    draw: Callable[[np.random.Generator, np.ndarray], np.ndarray]
    fit: Callable[[np.ndarray, np.ndarray], Fit]


FAMILIES = {
    "gaussian": Family("gaussian", lambda s: s, lambda rng, m: rng.normal(m), least_squares),
    "logistic": Family(
        "bernoulli",
        lambda s: special.expit(2 * s - 0.5),
        lambda rng, m: rng.binomial(1, m),
        Canonical(partial(np.logaddexp, 0), special.expit, lambda m: m * (1 - m)),
    ),
    "poisson": Family(
        "poisson",
        lambda s: 3 * np.exp(s / np.sqrt(3)),
        lambda rng, m: rng.poisson(m),
        Canonical(np.exp, np.exp, lambda m: m),
    ),
}


def subsets(terms: list[str]) -> pd.DataFrame:
    """Which terms each model has."""
    table = pd.DataFrame(itertools.product([False, True], repeat=len(terms)), columns=terms)
    for term in terms:
        table = table[~table[term] | table[term.split(":")].all(axis=1)]
    return table


def stacking(log_densities: np.ndarray) -> np.ndarray:
    """Weights, from leave-one-out log densities by model and row. The minimum sums to one."""
    densities = np.exp(log_densities - log_densities.max(axis=0))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = weights @ densities + 1e-12
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed).mean(axis=1)

    start = np.full(len(densities), 1 / len(densities))
    found = optimize.minimize(loss, start, jac=True, bounds=optimize.Bounds(0), tol=1e-10).x
    return found / found.sum()


def rivals(own: Design, y: np.ndarray, family: Family) -> dict[str, tuple[np.ndarray, pd.Series]]:
    """Each one's averaged fit and inclusion probabilities."""
    models = subsets(list(own.columns))
    designs = [
        np.column_stack([np.ones(len(y)), *(own.columns[term] for term in models.columns[has])])
        for has in models.to_numpy()
    ]
    fitted, peaks, left_out = map(np.array, zip(*(family.fit(x, y) for x in designs), strict=True))
    sizes = np.array([x.shape[1] for x in designs])
    weights = {
        "AIC": special.softmax(peaks - sizes),
        "BIC": special.softmax(peaks - sizes * np.log(len(y)) / 2),
        "stacking": stacking(left_out),
    }
    return {name: (w @ fitted, w @ models.astype(float)) for name, w in weights.items()}


def one(rng: np.random.Generator, settings: str, family: str, design: str, rows: int) -> dict:
    own, kind = DESIGNS[design](rng, rows), FAMILIES[family]
    truth = kind.mean(own.signal)
    y = kind.draw(rng, truth)
    formula = f"y ~ {' + '.join(own.columns)}"
    idata = _study.fit(formula, own.data.assign(y=y), settings, rng, family=kind.name)
    ours = dp.predict(idata, own.data)["mean"].to_numpy(), dp.inclusion(idata)["probability"]
    return {
        name: [((fit - truth) ** 2).sum(), chances[own.real].mean(), chances[own.idle].mean()]
        for name, (fit, chances) in ({METHODS[0]: ours} | rivals(own, y, kind)).items()
    }


def cell(found: pd.DataFrame, method: str) -> str:
    """The ratio's standard error is by the delta method, on the paired data sets."""
    errors, real, idle = np.transpose(found[method].to_list())
    base = np.transpose(found["AIC"].to_list())[0]
    ratio = errors.mean() / base.mean()
    error = pd.Series(errors - ratio * base).sem() / base.mean()
    compared = "" if method == "AIC" else f" {ratio:.2f} ({error:.2f});"
    return f"{errors.mean():#.3g};{compared} {real.mean():.2f}, {idle.mean():.2f}".replace(
        ".;", ";"
    )


def main() -> None:
    flags = _study.parser(__doc__, quick=200, full=200, settings="defaults")
    flags.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    flags.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    flags.add_argument("--rows", nargs="+", type=int, default=[40, 200], help="default: 40 200")
    options = flags.parse_args()

    def line(*cells: object) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print(f"\n{options.replications} data sets a row. Error; ratio to AIC's; real, idle terms\n")
    line("Family", "Design", "Rows", *METHODS)
    line(*["---"] * (3 + len(METHODS)))
    for family, design, rows in itertools.product(options.families, options.designs, options.rows):
        found = _study.run(one, options, family=family, design=design, rows=rows)
        line(family, design, rows, *(cell(found, method) for method in METHODS))


if __name__ == "__main__":
    main()
