"""A result in words and small tables, for a terminal or the report."""

import json
import math
import textwrap

import numpy as np
import pandas as pd

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.errors import quoted
from dprob_mcmc.results import convergence
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import evidence, inclusion, summary
from dprob_mcmc.support.compat import InferenceData

_WIDTH = 100
_MODELS, _TERMS = 5, 10


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _clip(text: str, width: int) -> str:
    if len(text) <= width:
        return text
    return f"{text[: width - width // 3 - 3]}...{text[-(width // 3) :]}"


def shorten(text: str, width: int) -> str:
    """Clip a sum's long terms, so that each still shows, or failing that the middle of it all."""
    text = printable(text)
    for most in range(width, 11, -1):
        clipped = " + ".join(_clip(term, most) for term in text.split(" + "))
        if len(clipped) <= width:
            return clipped
    return _clip(text, width)


def power_of_ten(log_value: float, digits: int) -> str:
    """exp(log_value) in print, however small it is."""
    if log_value > math.log(1e-3):
        return f"{math.exp(log_value):.{digits}g}"
    exponent = math.floor(log_value / math.log(10))
    mantissa, carry = f"{math.exp(log_value - exponent * math.log(10)):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def _decimals(table: pd.DataFrame, error_column: str, most: int) -> int:
    """Decimals down to the first digit of the largest Monte Carlo error."""
    error = table[error_column].max() if error_column in table else 0
    return int(np.clip(-np.floor(np.log10(error)), 0, most)) if error > 0 else most


def _with_interval(
    table: pd.DataFrame, name: str, prefix: str, title: str, most: int
) -> dict[str, list[str]]:
    decimals = _decimals(table, f"{prefix}mcse", most)
    columns = {title: [f"{value:.{decimals}f}" for value in table[name]]}
    if f"{prefix}mcse" in table:
        coarse = min(decimals, most - 1 if most == 3 else 0)
        ends = zip(table[f"{prefix}lower"], table[f"{prefix}upper"], strict=True)
        columns[f"{title} interval"] = [
            f"{low:.{coarse}f} to {high:.{coarse}f}" for low, high in ends
        ]
        smallest = f"<{10.0**-decimals:.{decimals}f}"
        errors = (f"{error:.{decimals}f}" for error in table[f"{prefix}mcse"])
        columns[f"{title} MCSE"] = [smallest if float(text) == 0 else text for text in errors]
    return columns


def model_table(result: Result, estimator: int, count: int) -> pd.DataFrame:
    table = summary(result, estimator).head(count)
    columns = _with_interval(table, "weight", "weight_", "weight", 3)
    columns |= _with_interval(table, "log_dprob", "log_dprob_", "log D-prob", 2)
    return pd.DataFrame(columns, index=table.index)


def inclusion_table(result: Result, estimator: int) -> pd.DataFrame:
    table = inclusion(result, estimator).sort_values("probability", ascending=False, kind="stable")
    return pd.DataFrame(_with_interval(table, "probability", "", "inclusion", 3), index=table.index)


def heading(column: str) -> str:
    return (
        "90% interval"
        if column.endswith(" interval")
        else "MCSE"
        if column.endswith("MCSE")
        else column
    )


def _text_table(table: pd.DataFrame) -> list[str]:
    """Labels go last, where a long one disturbs nothing."""
    columns = [[heading(name), *table[name]] for name in table.columns]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    starts = ["  " + "  ".join(row) + "  " for row in zip(*columns, strict=True)]
    labels = [str(table.index.name), *table.index]
    return [
        start + shorten(label, max(_WIDTH - len(start), 52))
        for start, label in zip(starts, labels, strict=True)
    ]


def fitted(result: Result) -> str:
    settings, specification = result.settings, result.settings["specification"]
    chains, draws = settings["shape"]
    method = {
        "mcmc": f"MCMC ({chains} chains of {draws:,} draws, sampler "
        f"{settings.get('nuts_sampler')})",
        "eb": "empirical Bayes",
        "fixed": "fixed hyperparameters",
    }[settings["method"]]
    dropped = (
        f" ({settings['dropped_rows']:,} dropped for missing values)"
        if settings["dropped_rows"]
        else ""
    )
    prior = (
        "flat prior" if specification["g"] is None else f"g-prior with g = {specification['g']:g}"
    )
    if specification["prior_covariance"]:
        prior = f"given prior covariances, otherwise the {prior}"
    size = "exact"
    if settings["rank"] is not None:
        size = f"low-rank (rank {settings['rank']}, error bound {settings['rank_error']:.2g})"
    mean = f"{specification['mean']} mean"
    if specification["trend"]:
        mean = f"a linear trend in {quoted(specification['trend'], 4)}"
    warped = ""
    if specification["warps"]:
        warped = f" Warped to spread out far or skewed values: {quoted(specification['warps'])}."
    return (
        f"{result.rows:,} rows{dropped}; {int(result.groups['scores']['model_count']):,} "
        f"candidates, {prior}. Reference: {size}, {mean}, by {method}."
        f"{warped}"
    )


_ASSUMPTIONS = {
    "wild": "The test is of the mean, and allows unequal variance and heavy tails.",
    "gaussian": "The test assumes normal noise of one variance.",
}


def verdict(result: Result) -> str | None:
    if "calibration" not in result.groups:
        return None
    found = result.groups["calibration"].attrs
    subject = f"the model {found['model']}"
    if found["best_of_all"]:
        subject = f"the best candidate ({found['model']})"
    p_value, of_mean = found["p_value"], json.loads(found["p_values"])["mean"]
    if p_value < of_mean:
        return (
            f"Verdict: {subject} is rejected at the {LEVEL:.0%} level, with p = "
            f"{max(p_value, 1e-300):.1g}, because its prior holds its fit far from the data. Widen "
            f"the prior. Under a flat one, the test of its mean gives p = {of_mean:.2g}."
        )
    outcome, advice = f"no lack of fit is detected in {subject}", ""
    if p_value <= LEVEL:
        outcome = f"{subject} is rejected"
        advice = f" misfit(idata, {found['model']!r}) shows where it fails."
        if found["best_of_all"]:
            advice = " misfit() and the report show where it fails."
    return (
        f"Verdict: {outcome} at the {LEVEL:.0%} level, with p = {p_value:.2g} (Monte Carlo error "
        f"{found['mcse']:.1g}; {result.groups['calibration'].sizes['replicate']} simulated data "
        f"sets).{advice} {_ASSUMPTIONS[found['simulation']]} Its statistic is "
        f"{found['statistic']}."
    )


def absolute_fit(result: Result, estimator: int) -> str:
    best = summary(result, estimator).iloc[0]
    if "log_dprob_sd" in best:
        low, high = (power_of_ten(best[f"log_dprob_{end}"], 1) for end in ("lower", "upper"))
        digits = 2 if best["log_dprob_mcse"] < 0.05 else 1
        value = f"{power_of_ten(best['log_dprob'], digits)} (90% interval {low} to {high})"
    else:
        value = power_of_ten(best["log_dprob"], 3)
    text = (
        f"Absolute fit: the best D-probability is {value}. The paper's label for this evidence of "
        f'lack of fit is "{evidence(best["log_dprob"])}", but its scale also condemns true models.'
    )
    if "calibration" not in result.groups:
        text += " For a verdict, use calibrate() or dprob fit --calibrate."
    return text


def coverage(result: Result, estimator: int) -> str:
    scores = result.scores(estimator)
    text = f"estimator {estimator}; effective number {float(scores['effective_models']):,.1f}"
    if scores.sizes["model"] < int(scores["model_count"]):
        share = float(scores["weight"].sum())
        text += f"; the {scores.sizes['model']:,} kept hold {share:.1%} of the weight"
    return text


def reliability(result: Result) -> str:
    if result.is_mcmc:
        return convergence.sentence(result.settings["diagnostics"])
    return (
        "Sampling: none, so the uncertainty of the hyperparameters is left out. MCMC includes it."
    )


def describe(idata: InferenceData, estimator: int = 1) -> str:
    """The result on one screen: the fit, the leading models and terms, and how far to trust it."""
    result = Result.of(idata)

    def paragraph(text: str) -> list[str]:
        return textwrap.wrap(printable(text), _WIDTH, break_on_hyphens=False)

    lines = [*paragraph(found), ""] if (found := verdict(result)) else []
    lines += [
        shorten(result.settings["specification"]["formula"], _WIDTH),
        *paragraph(fitted(result)),
        "",
    ]
    lines += [
        f"Leading models ({coverage(result, estimator)})",
        *_text_table(model_table(result, estimator, _MODELS)),
        "",
    ]
    if len(terms := inclusion_table(result, estimator)):
        part = f" (the top {_TERMS} of {len(terms)} terms)" if len(terms) > _TERMS else ""
        lines += [f"Inclusion probabilities{part}", *_text_table(terms.head(_TERMS)), ""]
    lines += paragraph(absolute_fit(result, estimator)) + paragraph(reliability(result))
    if count := len(result.settings["warnings"]):
        lines.append(f"Warnings: {count}, given with the fit and listed in the report.")
    return "\n".join(lines)
