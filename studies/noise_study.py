"""Whether `decompose` finds the true parts of a line's divergence, the size and power of their
tests beside Breusch-Pagan, White and Shapiro-Wilk, and whether the verdict's cost covers the truth.
The predictors are uniform on (0, 1), unless a design says otherwise.

    python studies/noise_study.py parts --full    # 10 data sets a row, of 400 rows
    python studies/noise_study.py parts --full --settings defaults    # the same by empirical Bayes
    python studies/noise_study.py tests --full    # 400 data sets a row, of 150 rows
    python studies/noise_study.py costs --full    # 40 data sets a row, of 150 rows

Needs statsmodels.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import _study
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan, het_white

import dprob_mcmc as dp
from dprob_mcmc.checks.calibration import run_tests
from dprob_mcmc.checks.cost.widths import percent
from dprob_mcmc.checks.kinds import cost_of, replicates_of
from dprob_mcmc.checks.outcome import Trial
from dprob_mcmc.results.record import Result

PARTS = ("mean", "spread", "shape")
NORMAL = stats.Normal()
# Normal(mu=, sigma=) would reach the workers as the standard normal, since it pickles so.
TWO_MODES = stats.Mixture([0.5 * NORMAL + centre for centre in (-1.5, 1.5)])
T5, T3 = (stats.make_distribution(stats.t)(df=df) for df in (5, 3))
GAMMA, MILD_GAMMA = (stats.make_distribution(stats.gamma)(a=a) - a for a in (2, 12))


class Design(NamedTuple):
    """y = 1 + 2x + bend(x) + scale(x) * noise"""

    bend: Callable[..., Any] = np.zeros_like
    scale: Callable[..., Any] = np.ones_like
    noise: Any = NORMAL
    noise_on_the_right: Any = None
    is_skewed: bool = False
    """If so, x is exp(0.6 N(0, 1)) / 2."""
    rounding: float = 0.0
    has_factor: bool = False
    idle: int = 0
    """Further predictors, which do nothing."""


def sine(x: np.ndarray) -> np.ndarray:
    return np.sin(4 * np.pi * x)


def growing(x: np.ndarray) -> np.ndarray:
    return np.exp(2 * x)


TRUTHS = {
    "a line, normal noise": Design(),
    "sd = exp(2x)": Design(scale=growing),
    "t with 5 df": Design(noise=T5),
    "gamma of shape 2": Design(noise=GAMMA),
    "two modes": Design(noise=TWO_MODES),
    "a sine in the mean": Design(bend=sine),
    "one mode, then two": Design(noise_on_the_right=TWO_MODES),
}
TESTED = {
    "nothing wrong": Design(),
    "rounded to one sd": Design(rounding=1.0),
    "a factor and 3 idle predictors": Design(has_factor=True, idle=3),
    "mean: a sine": Design(bend=sine),
    "spread: sd = exp(2x)": Design(scale=growing),
    "spread: sd = x, skewed x": Design(scale=lambda x: x, is_skewed=True),
    "shape: t with 3 df": Design(noise=T3),
    "shape: gamma of shape 2": Design(noise=GAMMA),
    "shape: two modes": Design(noise=TWO_MODES),
    "spread: sd = exp(0.6x)": Design(scale=lambda x: np.exp(0.6 * x)),
    "spread: a hump": Design(scale=lambda x: 1 + 0.7 * np.exp(-(((x - 0.5) / 0.2) ** 2))),
    "spread: a wave": Design(scale=lambda x: np.exp(0.3 * sine(x))),
    "shape: t with 5 df": Design(noise=T5),
    "shape: gamma of shape 12": Design(noise=MILD_GAMMA),
}
COSTED = {
    "nothing wrong": Design(),
    "mean: a faint sine": Design(bend=lambda x: 0.3 * sine(x)),
    "mean: a parabola": Design(bend=lambda x: 5 * x**2),
    "mean: a sine": Design(bend=sine),
    "spread: sd = exp(0.6x)": TESTED["spread: sd = exp(0.6x)"],
    "spread: sd = exp(2x)": Design(scale=growing),
    "shape: t with 5 df": Design(noise=T5),
    "shape: gamma of shape 2": Design(noise=GAMMA),
}


def simulate(rng: np.random.Generator, design: Design, rows: int) -> pd.DataFrame:
    x = rng.lognormal(0, 0.6, rows) / 2 if design.is_skewed else rng.uniform(size=rows)
    noise = design.noise.sample(rows, rng=rng)
    if design.noise_on_the_right is not None:
        noise = np.where(x > 0.5, design.noise_on_the_right.sample(rows, rng=rng), noise)
    y = 1 + 2 * x + design.bend(x) + design.scale(x) * noise
    data = pd.DataFrame({"x": x} | {f"z{i}": rng.uniform(size=rows) for i in range(design.idle)})
    if design.has_factor:
        data["f"] = rng.choice(list("abc"), rows, p=[0.6, 0.3, 0.1])
        y = y + (data["f"] == "b")
    return data.assign(y=np.round(y / design.rounding) * design.rounding if design.rounding else y)


def true_parts(design: Design) -> dict[str, float]:
    """By integration over x, with SciPy's entropies."""
    x = (np.arange(10_000) + 0.5) / 10_000
    sides = design.noise, design.noise_on_the_right or design.noise
    variance = design.scale(x) ** 2 * np.where(x > 0.5, sides[1].variance(), sides[0].variance())
    shapes = [np.log(2 * np.pi * np.e * side.variance()) / 2 - side.entropy() for side in sides]
    return {
        "mean": dp.true_divergence(design.bend, [0], noise_sd=float(variance.mean()) ** 0.5),
        "spread": (np.log(variance.mean()) - np.log(variance).mean()) / 2,
        "shape": float(np.mean(shapes)),
    }


def estimates(rng: np.random.Generator, name: str, idle: int, settings: str) -> dict[str, float]:
    """One short chain, whose error is small beside the differences between data sets."""
    data = simulate(rng, TRUTHS[name]._replace(idle=idle), 400)
    idata = _study.fit("y ~ .", data, settings, rng, noise="flexible", chains=1, draws=200)
    return dp.decompose(idata, "x")["kl"].to_dict()


def rejections(rng: np.random.Generator, name: str, settings: str) -> dict[str, bool]:
    """`calibrate`'s tests use no draws of the reference, so the quickest fit serves."""
    data = simulate(rng, TESTED[name], 150)
    idata = _study.fit("y ~ .", data, "defaults", rng, starts=1)
    result, seed = Result.of(idata), int(rng.integers(2**32))
    trial = Trial(result.model(None), True, 200, seed, "wild", 1, 1, False, PARTS)
    found = run_tests(replicates_of(result, result.problem, trial))
    p_values = found.p_values | {"overall": found.p_value}
    design = sm.add_constant(pd.get_dummies(data.drop(columns="y"), drop_first=True).astype(float))
    residual = sm.OLS(data["y"], design).fit().resid
    with warnings.catch_warnings(action="ignore"):  # White's design is singular with a factor
        p_values |= {
            "Breusch-Pagan": het_breuschpagan(residual, design)[1],
            "White": het_white(residual, design)[1],
            "Shapiro-Wilk": stats.shapiro(residual).pvalue,
        }
    return {test: bool(p_value <= 0.05) for test, p_value in p_values.items()}


def excess(rng: np.random.Generator, name: str, noise: str, settings: str) -> dict[str, float]:
    data = simulate(rng, COSTED[name], 150)
    result = Result.of(_study.fit("y ~ x", data, settings, rng, noise=noise, chains=1, draws=200))
    return vars(cost_of(result, result.model("x")).parts["total"])


def parts(options: Any) -> None:
    options.replications, table = min(options.replications, 10), []
    for name, design in TRUTHS.items():
        truth, row = true_parts(design), {"truth": name}
        found = [_study.run(estimates, options, name=name, idle=idle).mean() for idle in (0, 4)]
        for part in PARTS:
            is_close = [abs(one[part] - truth[part]) <= 0.02 + 0.2 * truth[part] for one in found]
            cells = [
                f"{one[part]:.3f}{'' if ok else '!'}"
                for one, ok in zip(found, is_close, strict=True)
            ]
            row |= {f"true {part}": f"{truth[part]:.3f}", part: ", ".join(cells)}
        table.append(row)
    _study.show("With no idle predictors, and with four. ! is off by over 0.02 + 20%", table)


def tests(options: Any) -> None:
    table = []
    for name in TESTED:
        rates = 100.0 * _study.run(rejections, options, name=name).mean()
        table.append({"truth": name} | rates.map("{:.1f}".format).to_dict())
    _study.show(f"% of {options.replications} data sets rejected at the 5% level", table)


def costs(options: Any) -> None:
    options.replications, table = min(options.replications, 40), []
    for name, design in COSTED.items():
        truth = sum(true_parts(design).values())
        for noise in ("gaussian", "flexible")[name.startswith(("spread", "shape")) :]:
            found = _study.run(excess, options, name=name, noise=noise)
            table.append(
                {"truth": name, "noise": noise, "true": percent(truth)}
                | {end: percent(found[end].mean()) for end in ("estimate", "lower", "upper")}
                | {"too high": f"{(found['lower'] > truth + 1e-9).mean():.0%}"}
                | {"too low": f"{(found['upper'] < truth).mean():.0%}"}
            )
    _study.show("How much wider intervals are, and how often its 90% interval misses", table)


def main() -> None:
    parser = _study.parser(__doc__, quick=2, full=400, settings="mcmc")
    studies = {study.__name__: study for study in (parts, tests, costs)}
    parser.add_argument("study", choices=studies)
    options = parser.parse_args()
    studies[options.study](options)


if __name__ == "__main__":
    main()
