"""Do the weights overlook a good model on real data?

    python studies/real_data_study.py [--settings defaults] [--printouts FOLDER] [NAME ...]

It needs R, with the packages MASS, boot, carData, AER, pscl, lme4, nlme and glmmTMB. R exports each
data set to a temporary folder, and computes every subset's AIC and leave-one-out deviance.

"Behind" is how far our best model is from the best by that score. A model is overlooked if it gets
under 1% of our weight, while both scores prefer it to our best by over 4. The exit status is 1 if
any model is overlooked, or any data set fails.
"""

import argparse
import subprocess
import sys
import time
import traceback
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import _study
import pandas as pd
from _real_data import CASES, Case

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling import convergence

LEAST_WEIGHT, MARGIN = 0.01, 4
COLUMNS = [
    *("Data", "Family", "Rows", "Models", "Our best", "Weight"),
    *("Behind in AIC", "Behind in leave-one-out", "Weight of AIC's best", "Seconds", "Overlooked"),
    "Chains",
]


def from_r(case: Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The complete rows, and each subset's `terms`, `aic` and `loo`."""
    with TemporaryDirectory() as folder:
        arguments = [*case.source.split("::"), " ".join(case.rows.split()), case.formula]
        arguments += [case.family, case.link or "logit", case.weights or ""]
        script = Path(__file__).with_name("real_data.R")
        run = subprocess.run(
            ["Rscript", script, folder, *arguments], capture_output=True, text=True
        )
        if run.returncode:
            raise RuntimeError(f"R failed: {run.stderr}")

        def read(name: str, **options: Any) -> pd.DataFrame:
            return pd.read_csv(Path(folder, f"{name}.csv"), keep_default_na=False, **options)

        levels = read("levels", dtype=str).groupby("column")["level"]
        factors = {name: pd.CategoricalDtype(own) for name, own in levels}
        return read("rows", dtype=factors), read("scores", dtype={"terms": str})


def key(terms: list[str]) -> str:
    """One spelling for a model, whatever the spaces and the order of its terms and their parts."""
    spelt = (term.replace(" ", "").replace("**", "^") for term in terms)
    return ";".join(sorted(":".join(sorted(term.split(":"))) for term in spelt))


def fit(case: Case, data: pd.DataFrame, labels: pd.Series, options: argparse.Namespace) -> Any:
    own: dict[str, Any] = {"family": case.family, "link": case.link, "weights": case.weights}
    if case.family == "gamma":  # whose subsets must be listed
        own["candidates"] = {label: label for label in labels}
    if options.flexible:
        own["noise"] = "flexible"
    own |= _study.SETTINGS[options.settings]
    return dp.fit(
        case.formula, data, random_seed=options.seed, cores=options.cores, progressbar=False, **own
    )


def with_weights(idata: Any, scores: pd.DataFrame) -> pd.DataFrame:
    """A model that is not among the 1,024 leading ones has a weight of under 0.1%."""
    has_term, table = idata["scores"]["has_term"].to_pandas(), dp.summary(idata)
    keys = [key(list(has_term.columns[has_term.loc[label].astype(bool)])) for label in table.index]
    if int(idata["scores"]["model_count"]) != len(scores) or not {*keys} <= {*scores.index}:
        raise RuntimeError("R and the package have different sets of models.")
    return scores.assign(weight=table["weight"].set_axis(keys)).fillna({"weight": 0})


def chains(idata: Any) -> str:
    """Each chain's draws, with R-hat and ESS. They are bold if the fit warns of them."""
    settings = Result.of(idata).settings
    if not (figures := settings["diagnostics"]):
        return ""
    text = f"{settings['draws'] * settings['step']['thinning']}; {convergence.in_words(figures)}"
    text += f"; {figures['divergences']} divergences" * bool(figures["divergences"])
    return f"**{text}**" if convergence.remedies(figures) else text


def study(name: str, options: argparse.Namespace) -> tuple[list[Any], bool]:
    """The table's row, and whether any model is overlooked."""
    case = CASES[name]
    data, scores = from_r(case)
    if not scores[["aic", "loo"]].map(lambda value: isinstance(value, float)).all(axis=None):
        raise RuntimeError("R could not score every model.")
    scores.index = pd.Index([key(terms.split(";")) for terms in scores["terms"]])
    scores["model"] = scores.pop("terms").str.replace(";", " + ").replace("", "1")
    start = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        idata = fit(case, data, scores["model"], options)
        seconds = time.perf_counter() - start
        if options.printouts:
            dp.calibrate(idata, random_seed=options.seed, cores=options.cores, progressbar=False)
            printout = dp.describe(idata)
    scores = with_weights(idata, scores).sort_values("weight", ascending=False)
    best = scores.iloc[0]
    gains = best[["aic", "loo"]].astype(float) - scores[["aic", "loo"]]
    overlooked = scores[(scores["weight"] < LEAST_WEIGHT) & (gains > MARGIN).all(axis=1)]
    if options.printouts:
        leading = (scores.sort_values(by).head(3) for by in ("aic", "loo"))
        shown = pd.concat([scores.head(5), *leading, overlooked]).drop_duplicates("model")
        parts = [
            f"{case.source}, as in ?{case.page or case.source}",
            *dict.fromkeys(f"{own.category.__name__}: {own.message}" for own in caught),
            printout,
            shown.set_index("model").to_string(float_format="{:.3f}".format),
        ]
        (options.printouts / f"{name}.txt").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    worst = overlooked.sort_values("aic")["model"]
    return [
        *(name, case.family, len(data), len(scores), f"`{best['model']}`", f"{best['weight']:.2f}"),
        *(f"{gain:.1f}" for gain in gains.max()),
        f"{scores.loc[scores['aic'].idxmin(), 'weight']:.2g}",
        f"{seconds:.1f}",
        f"**{len(worst)}**, led by `{worst.iloc[0]}`" if len(worst) else "",
        chains(idata),
    ], bool(len(worst))


def main() -> int:
    flags = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    flags.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(CASES)}")
    flags.add_argument(
        "--settings",
        choices=_study.SETTINGS,
        default="mcmc",
        help="mcmc, the default, is the package's default fit. defaults is empirical Bayes",
    )
    flags.add_argument(
        "--printouts", type=Path, help="a folder for each data set's warnings, printout and verdict"
    )
    flags.add_argument("--flexible", action="store_true", help="Gaussian sets, with flexible noise")
    flags.add_argument("--seed", type=int, default=1)
    flags.add_argument("--cores", type=int, help="default: all")
    options = flags.parse_args()
    if unknown := [name for name in options.names if name not in CASES]:
        flags.error(f"there is no data set {unknown[0]!r}")
    if options.printouts:
        options.printouts.mkdir(parents=True, exist_ok=True)

    def line(cells: list[Any]) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    line(COLUMNS)
    line(["---"] * len(COLUMNS))
    suited = [n for n, case in CASES.items() if case.family == "gaussian" or not options.flexible]
    names, flagged, unconverged, failed = options.names or suited, 0, 0, 0
    for name in names:
        try:
            cells, is_flagged = study(name, options)
            flagged += is_flagged
            unconverged += cells[-1].startswith("**")
        except Exception as error:  # one failure should not cost the other data sets
            traceback.print_exc()
            cells = [name, *[""] * (len(COLUMNS) - 3), f"**{type(error).__name__}**", ""]
            failed += 1
        line(cells)
    print(
        f"\nOf {len(names)} data sets, {flagged} have an overlooked model, {unconverged} did not "
        f"converge and {failed} failed."
    )
    return int(bool(flagged or failed))


if __name__ == "__main__":
    sys.exit(main())
