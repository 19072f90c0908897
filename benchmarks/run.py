"""Run the benchmarks, with nothing else running, and print each ratio beside its target.

    python benchmarks/run.py [--repeats N] [SUITE ...]

The suites are gradient, scoring, subsets, sampling, rows, flexible, binary, families, related,
check, improve, candidates and wide.

The sampling baseline is meant for PyMC 6, so use Python 3.12 or later. The Boston data need R, and
`check` needs one with DHARMa, which RSCRIPT may name.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import pandas as pd
import psutil


def measure(*arguments: object, caches: str | None = None) -> dict[str, float]:
    """One case's figures, and the peak of the resident memory of it and its workers together."""
    environment = dict(os.environ)
    if caches:
        environment |= {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    script = "check_cases.py" if arguments[0] in ("check", "dharma", "improve") else "cases.py"
    command, peak = [sys.executable, Path(__file__).with_name(script), *map(str, arguments)], 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak,
                    sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]),
                )
            time.sleep(0.1)
        if process.returncode:
            raise SystemExit(f"The case {arguments} failed.")
        output.seek(0)
        figures = json.loads(output.readlines()[-1]) | {"MB": peak / 2**20}
    print(*arguments, figures, file=sys.stderr, flush=True)
    return figures


def medians(repeats: int, **cases: tuple[object, ...]) -> pd.DataFrame:
    """The cases take turns, so that a change in the machine's speed affects all alike."""
    runs = [
        pd.DataFrame({name: measure(*case) for name, case in cases.items()}) for _ in range(repeats)
    ]
    return pd.concat(runs).groupby(level=0).median()


def show(what: str, figure: str, target: str, megabytes: float) -> None:
    print(f"| {what} | {figure} | {target} | {megabytes:,.0f} MB |", flush=True)


def sampling(repeats: int) -> None:
    """In each round, each route starts with empty compile caches, and then runs again on them."""
    routes = {
        "Hand-written PyMC model": (("hand_written",), "baseline"),
        "`fit`": (("ozone", "pymc"), "30x cold, 40x warm"),
        "`fit` with nutpie": (("ozone", "nutpie"), ""),
        "`reference_model` and `evaluate`": (("own_sampling",), "within 1.5x of `fit`"),
    }
    runs = []
    for repeat, (route, (case, _)) in product(range(repeats), routes.items()):
        with tempfile.TemporaryDirectory() as caches:
            for seed, state in enumerate(("cold", "warm"), 2 * repeat):
                runs.append({"route": route, "state": state, **measure(*case, seed, caches=caches)})
    table = pd.DataFrame(runs).eval("speed = ess / seconds")
    found = table.groupby(["route", "state"]).median()
    for (route, (_, target)), state in product(routes.items(), ("cold", "warm")):
        run, baseline = found.loc[route, state], found.loc["Hand-written PyMC model", state]
        figure = (
            f"{run['speed'] / baseline['speed']:.1f}x "
            f"({run['speed']:.1f} ESS/s, {run['seconds']:.0f} s)"
        )
        show(f"{route}, {state}", figure, target, run["MB"])
    warm = found.loc["`fit`", "warm"]
    figure = f"{warm['calibration'] / warm['seconds']:.2f}x ({warm['calibration']:.1f} s)"
    show("`calibrate`, over the time of `fit`", figure, "at most 1x", warm["MB"])


def gradient(repeats: int) -> None:
    found = medians(repeats, case=("gradient",))["case"]
    for name, what in (("double", "in double precision"), ("chain", "as the chains call it")):
        figure = f"{found[name] / found['lapack']:.2f}x ({1000 * found[name]:.1f} ms)"
        show(f"Value and gradient {what}, over potrf + potri", figure, "at most 1.3x", found["MB"])


def scoring(repeats: int) -> None:
    found = medians(repeats, case=("scoring",))["case"]
    figure = f"{found['literal'] / found['ours']:.0f}x ({1000 * found['ours']:.1f} ms a draw)"
    show("Scoring 256 models, against the literal formulas", figure, "500x", found["MB"])


def subsets(repeats: int) -> None:
    cases = {
        "2^20 subsets": (("subsets", 20, "fixed"), "under 1x"),
        "2^25 subsets": (("subsets", 25, "fixed"), "under 1 GB"),
        "2^20 subsets, with MCMC": (("subsets", 20, "mcmc"), ""),
    }
    found = medians(
        repeats, loop=("least_squares_loop",), **{name: case for name, (case, _) in cases.items()}
    )
    for name, (_, target) in cases.items():
        elapsed = found[name]["seconds"]
        figure = f"{elapsed / found['loop']['seconds']:.2f}x ({elapsed:.1f} s)"
        show(f"{name}, over a NumPy loop on 2^15", figure, target, found[name]["MB"])


def rows(repeats: int) -> None:
    ozone = medians(repeats, case=("ozone", "pymc", 0))["case"]["seconds"]
    for method, predictors in (("eb", 4), ("mcmc", 2)):
        found = medians(
            repeats, **{str(n): ("many_rows", n, predictors, method) for n in (2000, 20000, 200000)}
        )
        what, middle = f"{method}, {predictors} predictors", found["20000"]
        elapsed = middle["seconds"]
        figure = f"{elapsed / ozone:.2f}x ({elapsed:.0f} s, rank {middle['rank']:.0f})"
        show(f"20,000 rows ({what}), over the ozone fit", figure, "at most 5x, 2 GB", middle["MB"])
        for fewer, more in (("2000", "20000"), ("20000", "200000")):
            ratio = found[more]["seconds"] / found[fewer]["seconds"]
            show(
                f"{int(more):,} rows over {int(fewer):,} ({what})",
                f"{ratio:.1f}x",
                "at most 15x",
                found[more]["MB"],
            )
        errors = measure("accuracy", method)
        figure = f"log D-prob {errors['log_dprob']:.2g}, weight {errors['weight']:.1g}"
        show(f"Largest low-rank error at 2,000 rows ({what})", figure, "0.5, 0.02", errors["MB"])


def over_ozone(repeats: int, cases: dict[str, tuple[tuple[object, ...], str]]) -> None:
    """Time each case beside the ozone fit. Each round has a seed, which a case takes last."""
    timed = {"ozone": ("ozone", "pymc")} | {name: case for name, (case, _) in cases.items()}
    runs = [{name: measure(*case, seed) for name, case in timed.items()} for seed in range(repeats)]
    ozone = pd.Series([run["ozone"]["seconds"] for run in runs]).median()
    for name, (_, target) in cases.items():
        found = pd.DataFrame([run[name] for run in runs])
        elapsed = found["seconds"].median()
        figure = f"{elapsed / ozone:.2f}x ({elapsed:.0f} s)"
        if "r_hat" in found:
            figure += f", R-hat at most {found['r_hat'].max():.3f}"
        show(f"{name}, over the ozone fit", figure, target, found["MB"].max())


def flexible(repeats: int) -> None:
    cases = {
        "Ozone with flexible noise": (("flexible_ozone",), "at most 2.5x"),
        "The same by empirical Bayes": (("quick_flexible_ozone",), "at most 0.2x"),
        "20,000 skewed rows with flexible noise": (("flexible_rows", 20000), "at most 6x, 2 GB"),
    }
    over_ozone(repeats, cases)


def binary(repeats: int) -> None:
    runs = [(measure("ozone", "pymc", s), measure("binary", 500, 8, s)) for s in range(repeats)]
    gaussian, found = (pd.DataFrame(list(part)).median() for part in zip(*runs, strict=True))
    figure = f"{found['seconds'] / gaussian['seconds']:.1f}x ({found['seconds']:.0f} s)"
    show("500 binary rows and 8 predictors, over ozone", figure, "at most 3x", found["MB"])
    ours, other = (run["ess"] / run["seconds"] for run in (found, measure("hand_written_latent")))
    figure = f"{ours / other:.0f}x ({ours:.1f} ESS/s)"
    show("Its ESS a second, over pm.gp.Latent's", figure, "at least 10x", found["MB"])
    times = medians(repeats, case=("logistic_subsets",))["case"]
    for loop in ("GLM", "Logit"):
        figure = f"{times[loop] / times['fits']:.0f}x ({times['fits']:.2f} s)"
        show(f"2^12 logistic fits, against a loop of {loop}", figure, "at least 20x", times["MB"])
    show("The same fits, with their scoring", f"{times['scores']:.2f} s", "", times["MB"])
    large = measure("binary", 20000, 3, 0)
    show("20,000 binary rows and 3 predictors", f"{large['seconds']:.0f} s", "2 GB", large["MB"])


def families(repeats: int) -> None:
    small = ("gaussian", "bernoulli", "poisson", "negative_binomial", "flexible")
    cases: dict[str, tuple[tuple[object, ...], str]] = {
        f"{family}, 100 rows and 5 predictors": (("of_family", family, 100, 5), "at most 0.5x")
        for family in small
    }
    large = ("of_family", "negative_binomial", 700, 6)
    cases["negative_binomial, 700 rows and 6 predictors"] = large, "at most 4x"
    if shutil.which("Rscript"):
        cases["The Boston housing data"] = ("boston",), "at most 4x"
    over_ozone(repeats, cases)


def related(repeats: int) -> None:
    cases: dict[str, tuple[tuple[object, ...], str]] = {
        "20,000 rows in 2,000 groups": (("related_rows", "groups", 20000), "at most 4x, 2 GB"),
        "A series of 20,000": (("related_rows", "series", 20000), "at most 4x, 2 GB"),
        "100,000 rows in 10,000 groups": (("related_rows", "groups", 100000), ""),
    }
    over_ozone(repeats, cases)


def check(repeats: int) -> None:
    for family in ("gaussian", "bernoulli", "poisson", "negative_binomial", "gamma"):
        runs = [
            pd.DataFrame({name: measure(name, family, 1000, seed) for name in ("check", "dharma")})
            for seed in range(repeats)
        ]
        found = pd.concat(runs).groupby(level=0).median()
        ours, theirs = found.loc["seconds"]
        figure = (
            f"{ours / theirs:.2f}x ({ours:.1f} s, and {found['check']['verdict']:.1f} s to print)"
        )
        show(
            f"`check` of 1,000 {family} rows, over DHARMa",
            figure,
            "at most 1x",
            found["check"]["MB"],
        )
    cases: dict[str, tuple[tuple[object, ...], str]] = {
        f"`check` of 100,000 {family} rows": (("check", family, 100000), "at most 3x, 2 GB")
        for family in ("gaussian", "bernoulli", "poisson")
    }
    over_ozone(repeats, cases)


def improve(repeats: int) -> None:
    over_ozone(repeats, {"`improve` on the ozone data": (("improve",), "at most 3x")})


def candidates(repeats: int) -> None:
    found = pd.DataFrame([measure("sampled_candidate", seed) for seed in range(repeats)]).median()
    found["added"] = found["scoring"] - found["formula"]
    for what, name, target in (
        ("`evaluate` with a PyMC model", "scoring", "under 1x, 1 GB more"),
        ("`evaluate` with a formula", "formula", ""),
        ("What the PyMC model adds", "added", "under 1x, 1 GB more"),
        ("Fitting the reference", "reference", ""),
    ):
        figure = f"{found[name] / found['sampling']:.2f}x ({found[name]:.1f} s)"
        show(f"{what}, over sampling that model", figure, target, found["more" if target else "MB"])


def wide(repeats: int) -> None:
    found = medians(
        repeats, ozone=("ozone", "pymc", 0), wide=("wide", 0), curves=("many_curves", 20000, "auto")
    )
    for name, what, target in (
        ("wide", "442 rows and 64 predictors", "at most 5x, 2 GB"),
        ("curves", "20,000 rows and 8 curves, by empirical Bayes", "at most 1x"),
    ):
        elapsed = found[name]["seconds"]
        figure = f"{elapsed / found['ozone']['seconds']:.2f}x ({elapsed:.0f} s)"
        show(f"{what}, over the ozone fit", figure, target, found[name]["MB"])
    own = found["curves"]
    figure = (
        f"{own['kl'] / own['truth']:.3f}x (rank {own['rank']:.0f}, {own['warnings']:.0f} warnings)"
    )
    show("Its divergence, over the truth", figure, "0.9x to 1.1x", own["MB"])
    sparse, exact = (measure("many_curves", 2000, kind) for kind in ("low_rank", "exact"))
    figure = f"{sparse['kl']:.3f} and {exact['kl']:.3f} (truth {exact['truth']:.3f})"
    show("At 2,000 rows, its divergence and the exact reference's", figure, "", exact["MB"])
    own = measure("searching")
    figure = f"{own['gap']:.4f} ({own['errors']:.1f} errors; {own['covered']:.0%} within 2)"
    show("The search's largest error on 25 terms", figure, "0.01", own["MB"])


def main() -> None:
    suites = {
        suite.__name__: suite
        for suite in (
            gradient,
            scoring,
            subsets,
            sampling,
            rows,
            flexible,
            binary,
            families,
            related,
            check,
            improve,
            candidates,
            wide,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=list(suites))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| Measure | Result | Target | Peak memory |\n| --- | --- | --- | --- |")
    for name in options.suites:
        suites[name](options.repeats)


if __name__ == "__main__":
    main()
