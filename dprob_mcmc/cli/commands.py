"""What each command does. Each imports only what it needs."""

import inspect
import re
import sys
import unicodedata
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from dprob_mcmc.data.columns import level_text
from dprob_mcmc.errors import InputError, unknown
from dprob_mcmc.files import require_writable
from dprob_mcmc.results import printout, storage, tables
from dprob_mcmc.results.record import Result

# A spreadsheet runs a cell that starts so. Where it splits on semicolons, one may start mid-text.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0b\uff0d\uff1d\uff20])")
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+([eE][-+]?\d+)?%?")


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or _NEGATIVE_NUMBER.fullmatch(cell):
        return cell
    return _FORMULA_START.sub(r"\1'", cell)


def _print_table(table: pd.DataFrame, form: str) -> None:
    if form == "csv":
        table.map(_inert).rename(columns=_inert).to_csv(
            sys.stdout, index=False, lineterminator="\n"
        )
    else:
        text = table.to_string(index=False, float_format=lambda value: f"{value:.5g}")
        print("\n".join(map(printout.printable, text.split("\n"))))


def _print_result(result: Result, options: Namespace) -> None:
    if options.format == "text":
        print(printout.describe(result, options.estimator))
        return
    _print_table(tables.summary(result, options.estimator).reset_index(), "csv")
    if verdict := printout.verdict(result):
        print(printout.printable(verdict), file=sys.stderr)


def _read(options: Namespace) -> tuple[pd.DataFrame, dict[str, list[str | float]]]:
    """The table and its cells. A stray word is an error only later, if its column is used."""
    from dprob_mcmc.reading.tables import read_rows

    names = ("encoding", "delimiter", "decimal", "sheet", "header_row")
    data, _, cells = read_rows(options.file, **{name: getattr(options, name) for name in names})
    return data, cells


def _require_output(path: Path | None, source: Path | None) -> None:
    if path is not None:
        require_writable(path)
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"--out would overwrite the input, {source}. Give another path.")


def _run(formula: str, data: pd.DataFrame, options: Namespace, **candidate_options: Any) -> None:
    from dprob_mcmc import fitting, runner
    from dprob_mcmc.checks import calibration

    if options.replicates is not None and not options.calibrate:
        raise InputError("--replicates applies to --calibrate.")
    replicates = (
        calibration.DEFAULT_REPLICATES if options.replicates is None else options.replicates
    )
    calibration.require_replicates(replicates)
    accepted = inspect.signature(fitting.analyse).parameters.keys() - {"formula"}
    given = {
        name: value
        for name, value in vars(options).items()
        if name in accepted and value is not None
    }
    result = fitting.analyse(
        formula, data, progressbar=not options.quiet, **given, **candidate_options
    )
    if options.calibrate:
        seed = runner.resolve_seed(options.random_seed)
        found = calibration.run_calibration(
            result, None, replicates, seed, options.estimator, options.cores, not options.quiet
        )
        result = Result(result.groups | {"calibration": found.to_group()})
    try:
        if options.out:
            storage.save(result, options.out)
    finally:
        _print_result(result, options)


def fit(options: Namespace) -> None:
    from dprob_mcmc.formulas.names import quote

    if options.formula is not None and options.predictors:
        raise InputError(
            "--predictors goes with --response. With --formula, name them in the formula."
        )
    candidates = dict(options.candidate or [])
    if len(candidates) < len(options.candidate or []):
        raise InputError("Each --candidate needs a label of its own.")
    _require_output(options.out, options.file)
    data, formula = _read(options)[0], options.formula
    if formula is None:
        names = [
            unicodedata.normalize("NFC", name)
            for name in (options.response, *(options.predictors or []))
        ]
        for name in names:
            if name not in data:
                raise unknown("column", name, data.columns)
        formula = f"{quote(names[0])} ~ {' + '.join(map(quote, names[1:])) or '.'}"
    _run(formula, data, options, g=options.g, always=options.always, candidates=candidates or None)


def demo(options: Namespace) -> None:
    from dprob_mcmc.data.datasets import load_ozone

    _require_output(options.out, None)
    options.random_seed = 1 if options.random_seed is None else options.random_seed
    _run("O3 ~ .", load_ozone(), options)


def summary(options: Namespace) -> None:
    result = storage.read(options.result)
    if options.coefficients:
        from dprob_mcmc.results.prediction import coefficients

        _print_table(
            coefficients(result, estimator=options.estimator).reset_index(), options.format
        )
    else:
        _print_result(result, options)


def predict(options: Namespace) -> None:
    from dprob_mcmc.reading.tables import as_text
    from dprob_mcmc.results import prediction

    result = storage.read(options.result)
    data, cells = _read(options)
    typed = pd.DataFrame({name: as_text(column) for name, column in cells.items()})
    typed = typed.set_axis(data.index)
    # Labels such as "01" must not be read as numbers, nor labels that were numbers as text.
    labels = [
        name
        for name, column in result.problem.frame.select_dtypes("category").items()
        if name in data
        and not set(map(level_text, data[name].dropna())) <= set(column.cat.categories)
    ]
    data[labels] = typed[labels]
    predicted = prediction.predict(
        result,
        data,
        options.using,
        weights=options.weights,
        estimator=options.estimator,
        level=options.level,
    )
    # Other columns pass through as typed, so that an identifier such as 007 can still be matched.
    numbers = data.columns.intersection(result.problem.frame.select_dtypes(float).columns)
    typed[numbers] = data[numbers]
    _print_table(typed.join(predicted, lsuffix=" (input)"), options.format)


def report(options: Namespace) -> None:
    from dprob_mcmc import page

    _require_output(options.out, options.result)
    page.report(storage.read(options.result), options.out, estimator=options.estimator)
