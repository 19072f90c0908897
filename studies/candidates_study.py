"""Whether the true model wins among candidates of different kinds, and whether the verdict holds.

    python studies/candidates_study.py wins|omitted|sizes [--only TEXT] [--full]

It needs nutpie. The flexible reference has one short chain, which is enough to rank two models, and
the Gaussian one is by empirical Bayes.
"""

import _study
import numpy as np
import pandas as pd
from _sampled import GROUPS, ROWS, sampled

import dprob_mcmc as dp

LEVEL = 0.05
SHORT = {"chains": 1, "draws": 150, "tune": 50}
GROUPED = ("intercepts", "slopes", "faint slopes", "logistic", "poisson", "a bend")
CURVE = "top * x / (half + x)"


def simulate(truth: str, rng: np.random.Generator) -> pd.DataFrame:
    """The first predictor is skewed, and the groups differ in size."""
    x, noise = rng.gamma(4, 0.25, ROWS), rng.standard_normal(ROWS)
    g = np.r_[np.arange(GROUPS), rng.choice(GROUPS, ROWS - GROUPS, p=rng.dirichlet([5] * GROUPS))]
    curve, (level, slope) = 20 * x / (1 + x), rng.standard_normal((2, GROUPS))[:, g]
    centred = x - 1
    y = {
        "additive": lambda: np.abs(curve + 0.8 * noise),
        "multiplicative": lambda: curve * np.exp(0.1 * noise),
        "unequal": lambda: curve + 0.8 * x * noise,
        "normal": lambda: 1 + 2 * x + noise,
        "t3": lambda: 1 + 2 * x + rng.standard_t(3, ROWS),
        "gamma": lambda: np.exp(1 + 0.5 * x) * rng.gamma(3, 1 / 3, ROWS),
        "intercepts": lambda: 1 + 2 * centred + level + noise,
        "slopes": lambda: 1 + (2 + 2 * slope) * centred + level + noise,
        "faint slopes": lambda: 1 + (2 + slope) * centred + level + noise,
        "logistic": lambda: rng.random(ROWS) < 1 / (1 + np.exp(-centred - level)),
        "poisson": lambda: rng.poisson(np.exp(1 + 0.5 * centred + 0.5 * level)),
        "a sigmoid": lambda: np.abs(2 + 15 * x**3 / (1 + x**3) + 0.8 * noise),
        "two modes": lambda: 1 + 2 * x + rng.choice([-1, 1], ROWS) + 0.5 * noise,
        "a bend": lambda: 1 + 2 * centred - 0.8 * centred**2 + level + noise,
    }[truth]()
    return pd.DataFrame({"x": centred if truth in GROUPED else x, "g": g, "y": 1.0 * y})


def candidate(name: str, data: pd.DataFrame, rng: np.random.Generator) -> object:
    ours = {
        "additive": dp.Nonlinear(CURVE),
        "multiplicative": dp.Nonlinear(f"log(y) ~ log({CURVE})"),
        "normal": "x",
        "student_t": dp.GLM("x", family="student_t"),
        "gamma": dp.GLM("x", family="gamma"),
    }
    return ours.get(name) or sampled(name, data, rng)


def one(rng: np.random.Generator, settings: str, truth: str, names: tuple, parts: bool) -> dict:
    """With `parts`, the fit is only there to ask for the tests, which need none of its draws."""
    data = simulate(truth, rng)
    options = {"candidates": {name: candidate(name, data, rng) for name in names}} | SHORT
    if parts:
        options |= {"draws": 4, "tune": 4, "starts": 1}
        options |= {"method": "eb"} if truth in ("logistic", "poisson") else {"noise": "flexible"}
    elif truth in GROUPED:
        options["method"] = "eb"
    idata = _study.fit("y ~ x", data, settings, rng, **options)
    found = dp.calibrate(idata, random_seed=rng, cores=1, progressbar=False)
    weight = dp.summary(idata).loc[names[0], "weight"]
    return {"winner": found.model, "weight": weight, "overall": found.p_value, **found.p_values}


WINS = [
    ("additive", ("additive", "multiplicative")),
    ("multiplicative", ("multiplicative", "additive")),
    ("t3", ("student_t", "normal")),
    ("normal", ("normal", "t3")),
    ("normal", ("normal", "student_t")),
    ("slopes", ("slopes", "intercepts")),
    ("faint slopes", ("slopes", "intercepts")),
    ("intercepts", ("intercepts", "slopes")),
]
OMITTED = [
    ("a sigmoid", ("additive", "multiplicative")),
    ("two modes", ("normal", "student_t")),
    ("a bend", ("intercepts", "slopes")),
    ("slopes", ("intercepts",)),
]
SIZES = [
    ("additive", ("additive",)),
    ("unequal", ("additive",)),
    ("t3", ("student_t",)),
    ("gamma", ("gamma",)),
    ("intercepts", ("intercepts",)),
    ("logistic", ("logistic",)),
    ("poisson", ("poisson",)),
]


def main() -> None:
    flags = _study.parser(__doc__, quick=10, full=0, settings="mcmc")
    flags.add_argument("table", choices=["wins", "omitted", "sizes"])
    flags.add_argument("--only", default="", help="the rows whose truth has this text")
    options, rows = flags.parse_args(), []
    options.replications = options.replications or (400 if options.table == "sizes" else 100)
    for truth, names in {"wins": WINS, "omitted": OMITTED, "sizes": SIZES}[options.table]:
        if options.only in truth:
            found = _study.run(
                one, options, truth=truth, names=names, parts=options.table == "sizes"
            )
            row = {"truth": truth, "candidates": ", ".join(names)}
            if options.table == "wins":
                row["first wins"] = f"{100 * (found['winner'] == names[0]).mean():.0f}"
                row["its median weight"] = f"{found['weight'].median():.2f}"
            rates = 100 * (found.drop(columns=["winner", "weight"]) <= LEVEL).mean()
            rows.append(row | rates.map("{:.1f}".format).to_dict())
    _study.show("Percent of the data sets. The tests are of the winner, at the 5% level.", rows)


if __name__ == "__main__":
    main()
