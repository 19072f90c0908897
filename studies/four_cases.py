"""The paper's four mean functions, at n = 100 and 500: Table 1 of its supplement."""

import _study
import numpy as np
import pandas as pd

import dprob_mcmc as dp

MEANS = {
    1: lambda x: 10 + 10 * x,
    2: lambda x: 10 + 0 * x,
    3: lambda x: 10 + np.sin(30 * np.pi * x),
    4: lambda x: 10 * x**5,
}
ROWS = (100, 500)
# In hundredths: estimator 1 at n = 100 and 500, estimator 2 likewise, and the row's largest error.
PAPER = {
    (1, "full"): (3.79, 0.76, 1.50, 0.30, 0.02),
    (1, "null"): (112.16, 111.86, 111.01, 111.62, 0.26),
    (1, "null - full"): (108.37, 111.10, 109.51, 111.32, 0.26),
    (2, "full"): (2.94, 0.58, 1.28, 0.25, 0.02),
    (2, "null"): (2.44, 0.48, 1.34, 0.26, 0.03),
    (2, "null - full"): (-0.5, -0.1, 0.05, 0.01, 0.11),
    (3, "full"): (2.96, 0.61, 1.27, 0.27, 0.02),
    (3, "null"): (2.49, 0.54, 1.38, 0.31, 0.03),
    (3, "null - full"): (-0.46, -0.07, 0.11, 0.05, 0.26),
    (4, "full"): (56.35, 55.93, 53.87, 55.41, 0.27),
    (4, "null"): (99.28, 99.41, 97.23, 98.98, 0.36),
    (4, "null - full"): (42.94, 43.48, 43.36, 43.57, 0.11),
}
PAPER_SELECTION = {1: 0.09, 2: 0.23}


def one_case(rng: np.random.Generator, case: int, rows: int, settings: str) -> dict[str, float]:
    x = rng.uniform(size=rows)
    data = pd.DataFrame({"x": x, "y": MEANS[case](x) + rng.normal(size=rows)})
    idata, record = _study.fit("y ~ x", data, settings, rng), {}
    for estimator in (1, 2):
        table = dp.summary(idata, estimator)
        full, null = table.loc["x", "kl"], table.loc["1", "kl"]
        record |= {
            f"full {estimator}": full,
            f"null {estimator}": null,
            f"null - full {estimator}": null - full,
            f"weight {estimator}": table.loc["x", "weight"],
        }
    return record


def divergences(case: int) -> dict[str, float]:
    full, null = (dp.true_divergence(MEANS[case], uses) for uses in ([0], []))
    return {"full": full, "null": null, "null - full": null - full}


def main() -> None:
    flags = _study.parser(__doc__, quick=20, full=1000)
    flags.add_argument("--cases", type=int, nargs="+", choices=MEANS, default=list(MEANS))
    options = flags.parse_args()
    results = {
        (case, rows): _study.run(one_case, options, case=case, rows=rows)
        for case in options.cases
        for rows in ROWS
    }

    table = []
    for (case, model), (*paper, error) in PAPER.items():
        if case in options.cases:
            row = {"case": case, "model": model, "true": f"{100 * divergences(case)[model]:.2f}"}
            for (estimator, rows), value in zip(
                ((1, 100), (1, 500), (2, 100), (2, 500)), paper, strict=True
            ):
                cell = _study.beside(
                    100 * results[case, rows][f"{model} {estimator}"], value, error
                )
                flag = "" if cell["agrees"] == "yes" else f" **z = {cell['z']}**"
                row[f"KL{estimator}, n = {rows}"] = f"{value:.2f} / {cell['ours']}{flag}"
            table.append(row | {"paper's SE": error})
    _study.show(
        f"100 x KL: paper / ours (SE), {options.replications} replications, {options.settings} "
        "settings",
        table,
    )
    if 2 in options.cases:
        rates = [
            {"estimator": e}
            | _study.beside(results[2, 100][f"weight {e}"] > 0.5, p, np.sqrt(p * (1 - p) / 1000), 3)
            for e, p in PAPER_SELECTION.items()
        ]
        _study.show("How often Case 2 selects x, at n = 100", rates)


if __name__ == "__main__":
    main()
