"""What the study scripts share: their flags, the paper's settings, and tables of means."""

import argparse
import io
import os
import subprocess
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import dprob_mcmc as dp

SETTINGS: dict[str, dict[str, Any]] = {
    "paper": {"method": "eb", "mean": "zero", "starts": 1},
    "defaults": {"method": "eb"},
    "mcmc": {},
}


def parser(
    description: str | None, quick: int, full: int, settings: str = "paper"
) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    flags.add_argument("--replications", type=int, default=quick, help=f"default {quick}")
    flags.add_argument(
        "--full",
        dest="replications",
        action="store_const",
        const=full,
        help=f"run {full:,} replications" if full else "run the full study",
    )
    flags.add_argument(
        "--settings",
        choices=SETTINGS,
        default=settings,
        help="paper: empirical Bayes, zero mean, one start. defaults: empirical Bayes with the "
        f"package's mean and search. mcmc: the package's default fit. Default: {settings}",
    )
    flags.add_argument("--seed", type=int, default=1)
    flags.add_argument("--cores", type=int, help="default: all")
    flags.add_argument("--scheduler", help="the address of a Dask scheduler to run on")
    flags.add_argument(
        "--checkpoints", type=Path, help="a folder to keep finished work in, and resume from"
    )
    return flags


def fit(
    formula: str, data: pd.DataFrame, settings: str, rng: np.random.Generator, **options: Any
) -> Any:
    """One fit in a replication. Thousands of fits always set off a few warnings by chance."""
    with warnings.catch_warnings(action="ignore", category=dp.DProbWarning):
        return dp.fit(
            formula,
            data,
            random_seed=rng,
            cores=1,
            progressbar=False,
            **SETTINGS[settings],
            **options,
        )


def rmse(idata: Any, data: pd.DataFrame, response: str, using: str, **options: Any) -> float:
    """Held-out error. Some held-out rows always lie just outside the fitted range."""
    with warnings.catch_warnings(action="ignore", category=dp.DProbWarning):
        predicted = dp.predict(idata, data, using, **options)["mean"]
    return float(np.sqrt(((predicted - data[response]) ** 2).mean()))


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if address:
            from distributed import Client

            stack.enter_context(Client(address))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        yield


def run(
    replication: Callable[..., dict[str, Any]], options: argparse.Namespace, **arguments: Any
) -> pd.DataFrame:
    """One row for each replication of `replication(rng, settings=..., **arguments)`."""
    # Each scenario has data sets of its own, and they are the same under every choice of settings.
    seed = zlib.crc32(repr([options.seed, *arguments.values()]).encode())
    arguments["settings"], checkpoint = options.settings, None
    name = "-".join(map(str, [replication.__name__, *arguments.values(), options.seed]))
    if options.checkpoints:
        options.checkpoints.mkdir(parents=True, exist_ok=True)
        checkpoint = options.checkpoints / f"{name}.jsonl"
    with _cluster(options.scheduler):
        records = dp.replicate(
            partial(replication, **arguments),
            options.replications,
            random_seed=seed,
            cores=options.cores,
            checkpoint=checkpoint,
        )
    return pd.DataFrame(records)


def in_r(records: pd.DataFrame, rscript: str, script: str, *arguments: str) -> pd.DataFrame:
    """The table that an R script prints for the data sets in the records' column `data`."""
    tables = (
        pd.read_json(io.StringIO(text)).assign(set=i) for i, text in enumerate(records["data"])
    )
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(path := Path(folder) / "data.csv", index=False)
        command = [rscript, Path(__file__).with_name(script), path, *arguments]
        # R's threads would fight over small matrices, and take ten times as long.
        printed = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        return pd.read_csv(io.BytesIO(printed))


def percentages(records: pd.DataFrame) -> dict[str, str]:
    return {name: f"{100 * values.astype(float).mean():.1f}" for name, values in records.items()}


def mean_and_error(values: pd.Series, decimals: int = 2) -> str:
    return f"{values.mean():.{decimals}f} ({values.astype(float).sem():.{decimals}f})"


def beside(ours: pd.Series, paper: float, paper_error: float, decimals: int = 2) -> dict[str, str]:
    """A mean of ours beside the paper's. The paper's rounding counts as part of its error."""
    combined = np.sqrt(ours.astype(float).sem() ** 2 + paper_error**2 + 0.01**2 / 12)
    distance = (ours.mean() - paper) / combined
    return {
        "paper": f"{paper:.2f} ({paper_error:.{decimals}f})",
        "ours": mean_and_error(ours, decimals),
        "z": f"{distance:+.1f}",
        "agrees": "yes" if abs(distance) <= 3 else "**no**",
    }


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = ([row.get(name, "") for name in names] for row in rows)
    for cells in (names, ["---"] * len(names), *lines):
        print("| " + " | ".join(map(str, cells)) + " |")
