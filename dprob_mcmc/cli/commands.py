"""What each command does. Each imports only what it needs."""

import json
import re
import sys
import unicodedata
from argparse import Namespace
from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dprob_mcmc.candidates.requests import GLM, Nonlinear, Simulated
from dprob_mcmc.data.columns import as_factor, counts_rows, holds_numbers, is_factor, level_text
from dprob_mcmc.display import printout
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.errors import InputError, require_between, unknown
from dprob_mcmc.families.choices import FAMILIES, LINK_NAMES
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.hurdles.dispatch import either
from dprob_mcmc.reading.cells import MISSING_NUMBER, Absent, Cell, spelling, to_number
from dprob_mcmc.reading.conversion import is_missing_label
from dprob_mcmc.reading.tables import Table, read_rows
from dprob_mcmc.results import storage, tables
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.files import expanded, require_writable

# A spreadsheet runs a cell that starts so. Where it splits on semicolons, one may start mid-text.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0b\uff0d\uff1d\uff20])")
_SIDES = ("spread", "zero_inflated", "hurdle")
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+([eE][-+]?\d+)?%?")


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or _NEGATIVE_NUMBER.fullmatch(cell):
        return cell
    return _FORMULA_START.sub(r"\1'", cell)


def _print_table(table: pd.DataFrame, form: str) -> None:
    if form == "csv":
        inert = table.map(_inert).rename(columns=_inert)
        inert.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        text = table.to_string(index=False, float_format=lambda value: f"{value:.5g}")
        print("\n".join(map(printout.printable, text.split("\n"))))


def _print_result(result: Result, options: Namespace) -> None:
    if options.format == "text":
        print(
            either(printout.describe)(
                result, options.estimator, evidence=options.evidence, tolerance=options.tolerance
            )
        )
        return
    table = either(tables.summary)(result, options.estimator, evidence=options.evidence)
    _print_table(table.reset_index(), "csv")
    if "calibration" in result.groups:
        sentences = verdict_on(result, options.estimator, tolerance=options.tolerance).sentences()
        print(printout.printable(" ".join(["Verdict:", *sentences])), file=sys.stderr)


def _given(options: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if options.get(name) is not None}


def _read(options: Namespace, quantities: list[str] | None = None) -> Table:
    """Read the command's file. A stray word is an error only later, if its column is used."""
    names = ("encoding", "delimiter", "decimal", "sheet", "header_row", "text", "numbers")
    return read_rows(options.file, quantities=quantities, **_given(vars(options), names))


def _require_output(path: Path | None, source: Path | None) -> None:
    if path is not None:
        require_writable(path)
        path, source = expanded(path), source and expanded(source)
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"--out would overwrite the input, {source}. Give another path.")


def _finish(result: Result, options: Namespace) -> None:
    try:
        if options.out:
            storage.save(result, options.out)
    finally:
        _print_result(result, options)


def _data(options: Namespace) -> pd.DataFrame:
    """Read the file to be fitted, once it is sure that nothing will be refused after the fit."""
    if options.tolerance is not None:
        require_between("--tolerance", options.tolerance)
    _require_output(options.out, options.file)
    data = _read(options).frame
    for name in options.text or []:
        name = unicodedata.normalize("NFC", name)
        data[name] = as_factor(data[name])
    return data


def _run(formula: str, data: pd.DataFrame, options: Namespace, **parsed: Any) -> None:
    from dprob_mcmc.analysis import fitting
    from dprob_mcmc.checks import calibration
    from dprob_mcmc.options import Options

    for flag in ("replicates", "simulation"):
        if getattr(options, flag) is not None and not options.calibrate:
            raise InputError(f"--{flag} applies to --calibrate.")
    simulation = options.simulation or calibration.DEFAULT_SIMULATION
    count = calibration.DEFAULT_REPLICATES if options.replicates is None else options.replicates
    show = not options.quiet
    names = [field.name for field in fields(Options)]
    settings = Options(progressbar=show, **_given(vars(options) | parsed, names))
    tests = [partial(calibration.require_test, replicates=count, simulation=simulation)]
    result = fitting.fitted(formula, data, settings, *tests * options.calibrate)
    if options.calibrate:
        how = _given(vars(options), ["random_seed", "simulation", "estimator", "cores"])
        either(calibration.calibrate)(result, replicates=count, progressbar=show, **how)
    _finish(result, options)


def _with_family(formula: str | GLM, words: list[str]) -> GLM:
    keys = dict.fromkeys(FAMILIES, "family") | dict.fromkeys(sorted(LINK_NAMES), "link")
    keys |= {flag: flag for flag in ("zero_inflated", "hurdle", "truncated", "independent")}
    given: dict[str, Any] = {}
    for word in words:
        name, equals, terms = word.partition("=")
        if equals and name in _SIDES:
            given[name] = terms
        elif word in keys:
            given[keys[word]] = word == keys[word] or word
        else:
            raise unknown("family or link", word, keys)
    if not words or len(given) < len(words) or isinstance(formula, GLM):
        raise InputError(
            "Give --candidate-family once for a label, with at most one of each kind of word: "
            "a family, a link, spread=TERMS, zero_inflated, hurdle, truncated or independent."
        )
    return GLM(formula, **given)


def _curve(words: list[str]) -> Nonlinear:
    try:
        expression, *pairs = words
        start = {name.strip(): float(value) for name, value in (pair.split("=") for pair in pairs)}
    except ValueError:
        raise InputError(
            "Write --nonlinear as a label, a curve in quotes, and any starts, as in: power "
            "'a * x^b' b=0.5"
        ) from None
    return Nonlinear(expression, start=start)


def _model_prior(words: list[str] | None) -> tuple[Any, ...] | None:
    if not words:
        return None
    try:
        if len(words) > 1 and all("=" in word for word in words[1:]):
            return words[0], {term: float(p) for term, p in (w.rsplit("=", 1) for w in words[1:])}
        return words[0], *map(float, words[1:])
    except ValueError:
        raise InputError(
            "Write --model-prior as in: bernoulli 0.2, bernoulli age=0.9, or beta_binomial 1 1"
        ) from None


def fit(options: Namespace) -> None:
    """Score candidate models on a file, and print the result."""
    if options.formula is not None and options.predictors:
        raise InputError(
            "--predictors goes with --response. With --formula, name them in the formula."
        )
    candidates = dict(options.candidate or [])
    if len(candidates) < len(options.candidate or []):
        raise InputError("Each --candidate needs a label of its own.")
    for label, *words in options.candidate_family or []:
        if label not in candidates:
            raise unknown("candidate", label, candidates)
        candidates[label] = _with_family(candidates[label], words)
    for label, *words in options.nonlinear or []:
        if label in candidates:
            raise InputError("Each --candidate and --nonlinear needs a label of its own.")
        candidates[label] = _curve(words)
    try:
        covariances = {label: json.loads(text) for label, text in options.prior_covariance or []}
    except ValueError:
        raise InputError("Write --prior-covariance by rows, as in [[100, 0], [0, 4]].") from None
    data = _data(options)
    if (formula := options.formula) is None:
        typed = [options.response, *(options.predictors or [])]
        names = [unicodedata.normalize("NFC", name) for name in typed]
        for name in names:
            if name not in data:
                raise unknown("column", name, data.columns)
        formula = f"{quote(names[0])} ~ {' + '.join(map(quote, names[1:])) or '.'}"
    parsed = {"candidates": candidates or None, "prior_covariance": covariances or None}
    _run(formula, data, options, model_prior=_model_prior(options.model_prior), **parsed)


def _simulated(path: Path) -> Simulated:
    """Read simulations as R's write.csv leaves them, whose first column may name the rows."""
    table = read_rows(path).frame
    if counts_rows(table.iloc[:, 0]) or not holds_numbers(table.iloc[:, 0]):
        table = table.iloc[:, 1:]
    return Simulated(table.T)


def check(options: Namespace) -> None:
    """Check one model of a file's data, and print the verdict."""
    from matplotlib.figure import Figure

    from dprob_mcmc.analysis.checking import checked_result
    from dprob_mcmc.checks.calibration import DEFAULT_REPLICATES
    from dprob_mcmc.display.check_plot import plot_check
    from dprob_mcmc.options import Options

    _require_output(options.plot, options.file)
    if options.plot and options.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("The name of --plot must end in .png, .pdf or .svg.")
    noise = {name: value for name in (*_SIDES, "truncated") if (value := getattr(options, name))}
    if options.simulated and noise:
        flag = min(noise).replace("_", "-")
        raise InputError(f"--{flag} is for a formula. Simulations bring their own noise.")
    data, model = _data(options), GLM(options.formula, **noise)
    keywords = {"method": "eb", "progressbar": not options.quiet}
    keywords |= _given(vars(options), [field.name for field in fields(Options)])
    count = DEFAULT_REPLICATES if options.replicates is None else options.replicates
    given = _simulated(options.simulated) if options.simulated else model
    result = checked_result(given, data, options.formula, count, keywords)
    _finish(result, options)
    if options.plot:
        either(plot_check)(result, figure=Figure(layout="constrained")).savefig(
            expanded(options.plot), dpi=200
        )


def improve(options: Namespace) -> None:
    """Mend a saved result's formula, and print the path and the verdict."""
    from dprob_mcmc.analysis.improving import improved

    if options.estimator != 1:
        raise InputError("The result of improve has estimator 1 only.")
    if options.tolerance is not None:
        require_between("--tolerance", options.tolerance)
    _require_output(options.out, options.result)
    result = storage.read(options.result)
    _finish(improved(result, options.model, options.random_seed, not options.quiet), options)


def demo(options: Namespace) -> None:
    """Fit the ozone data, with the seed 1 unless another is given."""
    from dprob_mcmc.data.datasets import load_ozone

    _require_output(options.out, None)
    options.random_seed = 1 if options.random_seed is None else options.random_seed
    _run("O3 ~ .", load_ozone(), options)


def summary(options: Namespace) -> None:
    """Print a saved result, or one of its tables."""
    result = storage.read(options.result)
    if options.coefficients or options.ratios:
        from dprob_mcmc.results.coefficients import coefficients

        table = either(coefficients)(
            result, options.using, estimator=options.estimator, ratios=options.ratios
        )
        _print_table(table.reset_index(), options.format)
    elif options.residuals or options.effects:
        from dprob_mcmc.checks.effects.table import effects
        from dprob_mcmc.checks.rows import residuals

        model = None if options.using == "average" else options.using
        table = either(residuals if options.residuals else effects)(result, model)
        _print_table(table.reset_index(allow_duplicates=True), options.format)
    else:
        _print_result(result, options)


def _as_levels(cells: list[Cell], levels: pd.Index) -> list[str | None]:
    """The fitted level that each cell spells, if any: 01 or NA as typed, and else 1.0 or TRUE."""
    parsed = ((name, to_number(name, ".")) for name in levels)
    are_numbers = all(value is not None and level_text(value) == name for name, value in parsed)

    def level(cell: Cell) -> str | None:
        text = spelling(cell)
        if text in levels and not isinstance(cell, Absent):
            return text
        if is_missing_label(cell) or (are_numbers and text.lower() in MISSING_NUMBER):
            return None
        if text.lower() in ("true", "false") and text.title() in levels:
            return text.title()
        values = {to_number(text, mark) for mark in ".," if are_numbers} - {None}
        matches = [name for name in map(level_text, values) if name in levels]
        return matches[0] if len(matches) == 1 else text

    return list(map(level, cells))


def predict(options: Namespace) -> None:
    """Print the rows of a new file beside their predictions from a saved result."""
    from dprob_mcmc.results import prediction

    result = storage.read(options.result)
    fitted = result.problem.frame
    related = result.problem.specification.related
    dated = related.time if related and related.dates else None
    quantities = [name for name in fitted if not is_factor(fitted[name]) and name != dated]
    table = _read(options, quantities)
    data, shown = table.frame.copy(), table.frame.copy()
    for name, cells in table.cells.items():
        if name in fitted and is_factor(fitted[name]):
            data[name] = _as_levels(cells, fitted[name].cat.categories)
        # Other columns pass through as typed, so that an identifier such as 007 can be matched.
        if name not in quantities:
            shown[name] = list(map(spelling, cells))
    settings = _given(vars(options), ("weights", "estimator", "level", "interval"))
    predicted = either(prediction.predict)(result, data, options.using, **settings)
    shown = shown.rename(columns={name: f"{name} (input)" for name in predicted})
    _print_table(pd.concat([shown, predicted], axis="columns"), options.format)


def report(options: Namespace) -> None:
    """Write a saved result as one HTML page."""
    from dprob_mcmc.display import page

    _require_output(options.out, options.result)
    result = storage.read(options.result)
    either(page.report)(
        result, options.out, **_given(vars(options), ("estimator", "evidence", "tolerance"))
    )
