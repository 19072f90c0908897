"""A result in words and small tables, for a terminal or the report."""

import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.scales import PLAIN
from dprob_mcmc.checks.left_out import LeftOut
from dprob_mcmc.display.judgement import effects_table
from dprob_mcmc.display.path import ImprovedPath
from dprob_mcmc.display.verdict import Standing, verdict_on
from dprob_mcmc.errors import quoted, require_choice
from dprob_mcmc.reference.data import HELD
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import papers_label, ranked_terms, summary
from dprob_mcmc.sampling import convergence
from dprob_mcmc.scoring.search import CHAINS
from dprob_mcmc.support.compat import InferenceData
from dprob_mcmc.support.wording import how_many

_WIDTH = 100
_MODELS, _TERMS = 5, 10


def printable(text: str) -> str:
    """Escape the characters that could move a terminal's cursor."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def paragraph(text: str, indent: str = "") -> list[str]:
    """Wrap some text into printable lines."""
    lines = textwrap.wrap(printable(text), _WIDTH - len(indent), break_on_hyphens=False)
    return [indent + line for line in lines]


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z]|[a-z_]+=)", text, maxsplit=1)[0]


def _with_interval(
    table: pd.DataFrame, name: str, prefix: str, title: str, most: int
) -> dict[str, list[str]]:
    """Columns of text, with decimals down to the first digit of the largest Monte Carlo error."""
    largest = table[f"{prefix}mcse"].max() if f"{prefix}mcse" in table else 0
    least = int(most == 3)  # a probability keeps one decimal, or 0.6 would read as certainty
    decimals = int(np.clip(-np.floor(np.log10(largest)), least, most)) if largest > 0 else most
    columns = {title: [f"{value:.{decimals}f}" for value in table[name]]}
    if f"{prefix}sd" in table:
        coarse = min(decimals, most - 1 if most == 3 else 0)
        ends = zip(table[f"{prefix}lower"], table[f"{prefix}upper"], strict=True)
        columns[f"{title} interval"] = [f"{a:.{coarse}f} to {b:.{coarse}f}" for a, b in ends]
    if f"{prefix}mcse" in table:
        smallest = f"<{10.0**-decimals:.{decimals}f}"
        errors = (f"{error:.{decimals}f}" for error in table[f"{prefix}mcse"])
        columns[f"{title} MCSE"] = [smallest if float(text) == 0 else text for text in errors]
    return columns


def _left_out(left_out: LeftOut, labels: pd.Index) -> dict[str, list[str]]:
    scores = left_out.table(labels)
    gaps = [
        "" if np.isnan(gap) else f"{round(gap, 1) + 0:+.1f} ± {error:.1f}"
        for gap, error in zip(scores["difference"], scores["difference_se"], strict=True)
    ]
    totals = [
        "none" if np.isnan(elpd) else f"{'*' * (label in left_out.unreliable)}{elpd:.1f}"
        for label, elpd in scores["elpd"].items()
    ]
    return {"LOO": totals} | ({"from first ± se": ["", *gaps[1:]]} if len(gaps) > 1 else {})


def model_table(standing: Standing, count: int) -> pd.DataFrame:
    """The leading models' weights, leave-one-out scores and log D-probabilities, as text."""
    table = standing.table.head(count)
    columns = _with_interval(table, "weight", "weight_", "weight", 3)
    columns |= _left_out(standing.scores, table.index)
    columns |= _with_interval(table, "log_dprob", "log_dprob_", "log D-prob", 2)
    columns.pop("log D-prob interval", None)  # there is no room, and plot_dprob draws it
    return pd.DataFrame(columns, index=table.index)


def left_out_note(standing: Standing, count: int) -> str:
    """Anything unusual about the leading models' leave-one-out scores."""
    labels, rows, notes = standing.table.index[:count], standing.result.rows, []
    used, structure = standing.scores.shared(labels), standing.result.problem.data.structure
    if structure:
        folds = len(standing.scores.pointwise)
        notes.append(f"LOO leaves out {structure.components[0].left_out}, in {folds} turns.")
        if used.shape[1] and len(used) < folds:
            notes.append(
                f"It omits {folds - len(used)} of those, which the other rows do not predict."
            )
    elif used.shape[1] and len(used) < rows:
        omitted = rows - len(used)
        notes.append(f"LOO omits {omitted:,} of the {rows:,} rows, which no others predict.")
    if not standing.scores.unreliable.isdisjoint(labels):
        notes.append("* marks a LOO that is probably too high, by its Pareto k.")
    return " ".join(notes)


def inclusion_table(result: Result, estimator: int) -> pd.DataFrame:
    """The terms' inclusion probabilities and priors, as text, the likeliest first."""
    table = ranked_terms(result, estimator)
    columns = _with_interval(table, "probability", "", "inclusion", 3)
    return pd.DataFrame(columns | {"prior": table["prior"].map("{:.2f}".format)}, index=table.index)


def heading(column: str) -> str:
    """The short heading that a column is printed under."""
    if column.endswith(" interval"):
        return "90% interval"
    return "MCSE" if column.endswith("MCSE") else column


def text_table(table: pd.DataFrame) -> list[str]:
    """Lay a table out as lines of text. Labels go last, where a long one disturbs nothing."""
    columns = [[heading(name), *table[name]] for name in table.columns]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    starts = ["  " + "  ".join(row) + "  " for row in zip(*columns, strict=True)]
    labels = [str(table.index.name), *table.index]
    lines = []
    for start, label in zip(starts, labels, strict=True):
        first, *rest = textwrap.wrap(printable(label), max(_WIDTH - len(start), 48)) or [""]
        lines += [start + first, *(" " * (len(start) + 2) + more for more in rest)]
    return lines


def _model_prior(specification: dict[str, Any]) -> str:
    text = ""
    match specification.get("model_prior"):
        case ["bernoulli", dict()]:
            text = ", each term with its own prior chance"
        case ["bernoulli", chance]:
            text = f", each term with a prior chance of {chance:g}"
        case ["beta_binomial", a, b]:
            text = f", beta-binomial({a:g}, {b:g}) prior on the models"
    most = specification.get("max_terms")
    return text if most is None else f"{text}, at most {most} terms"


def searched(result: Result, estimator: int) -> str | None:
    """Say how the stochastic search went, if there was one."""
    if "search_gap" not in (scores := result.scores(estimator)):
        return None
    return (
        f"Search: {CHAINS} chains of {int(scores['search_sweeps']):,} sweeps among the subsets. "
        f"Runs from few terms and from many {'agree' if scores['search_agree'] else 'DISAGREE'}: "
        f"their inclusion probabilities differ by at most {float(scores['search_gap']):.3f}."
    )


def listed(result: Result) -> dict[str, str]:
    """What each candidate is, in a list of several kinds."""
    formulas = (result.problem.specification.candidates or {}).items()
    pairs = zip(formulas, result.problem.candidates.listed, strict=False)
    return {label: candidate.describe(formula) for (label, formula), candidate in pairs}


def _choice_of_reference(result: Result) -> str:
    problem, text = result.problem, ""
    differs = any(fitted.has_own_noise for fitted in problem.candidates.tabulated.values())
    if differs and problem.specification.noise == "flexible":
        text = " Its noise is flexible because the candidates' differs."
    if (scaling := problem.scaling).reference is not PLAIN:
        bent = " bent near its bound" if scaling.label == scaling.name else ""
        text += (
            f" It is fitted to {scaling.label}{bent}, a scale that every candidate allows. "
            f"Predictions are of {scaling.name}."
        )
    return text


def _sampler(settings: dict[str, Any]) -> str:
    """How the chains moved. Older results, and traces of the user's own, have only a name."""
    if not (step := settings.get("step")):
        return f", sampler {settings.get('nuts_sampler')}"
    thinned = f", kept from {step['thinning']} times as many" * (step["thinning"] > 1)
    refused = (
        "" if step["refused"] is None else f"; {step['refused']:.0%} of the jumps were refused"
    )
    laplace = ""
    if step.get("is_corrected"):
        laplace = "; Laplace's method is corrected by importance sampling"
    elif "laplace_error" in step:
        error = max(step["laplace_error"], 0.01)
        laplace = f"; Laplace's method may shift a posterior mean by {error:.1g} sd"
    return f"{thinned}, by {step['name']}{refused}{laplace}"


def whole_formula(result: Result) -> str:
    """The main formula, with the reference's group effects."""
    specification = result.problem.specification
    return " + ".join(
        [specification.formula, *(specification.related.effects if specification.related else ())]
    )


def fitted(result: Result) -> str:
    """Say what was fitted and how: the rows, the candidates, their priors and the reference."""
    settings, specification = result.settings, result.settings["specification"]
    problem, (chains, draws) = result.problem, settings["shape"]
    mcmc = f"MCMC ({chains} chains of {draws:,} draws{_sampler(settings)})"
    methods = {"mcmc": mcmc, "eb": "empirical Bayes", "fixed": "fixed hyperparameters"}
    rows = f"{result.rows:,} rows"
    if dropped := settings["dropped_rows"]:
        rows += f" ({dropped:,} dropped for missing values)"
    if frequencies := specification.get("frequencies"):
        rows += f", as {frequencies} counts them"
    if weights := specification.get("weights"):
        rows += f", weighted by {weights}"
    prior = "flat prior" if (g := specification["g"]) is None else f"g-prior with g = {g:g}"
    if specification["prior_covariance"]:
        prior = f"given prior covariances, otherwise the {prior}"
    if None in (specification["candidates"] or {}).values() and problem.data.has_free_noise:
        prior = "each under its own prior"
    prior += _model_prior(specification)
    size = "exact"
    if settings["rank"] is not None:
        size = f"low-rank (rank {settings['rank']}, error bound {settings['rank_error']:.2g})"
    if settings["rank"] is not None and specification.get("basis") and not settings["rank_error"]:
        size = f"main effects and the interactions that the data show (rank {settings['rank']})"
    mean = f"{specification['mean']} mean"
    if specification["mean"] == HELD:
        mean = "holding the candidates' terms"
    if specification["trend"]:
        mean = f"a linear trend in {quoted(specification['trend'], 40)}"
    sampled, is_mixed = result.groups["posterior"], bool(problem.candidates.listed)
    phrases = problem.reference.describe(problem.data, settings.get("constants", {}), sampled)
    if related := problem.specification.related:
        phrases.append(f"{'given' if related.is_conditional else 'with'} {related.describe()}")
    response = problem.specification.response
    if family := problem.data.response.describe(response, settings["response"], is_mixed=is_mixed):
        prior = f"{prior}. {family}"
    warped = ""
    if specification["warps"]:
        warped = f" Warped to spread out far or skewed values: {quoted(specification['warps'])}."
    count = float(result.groups["scores"]["model_count"])
    return (
        f"{rows}; {how_many(count)} candidate{'' if count == 1 else 's'}, {prior}. "
        f"Reference: {', '.join([size, mean, *phrases])}, by {methods[settings['method']]}."
        f"{warped}{_choice_of_reference(result)}"
    )


def absolute_fit(result: Result, estimator: int) -> str:
    """Judge the best model on the paper's scale of evidence, which is shown only on request."""
    best = float(summary(result, estimator)["log_dprob"].iloc[0])
    return (
        f"Absolute fit: the best log D-probability is {best:.1f} (logs are natural). The paper's "
        f'label for this evidence of lack of fit is "{papers_label(best)}", but its scale '
        "also condemns true models."
    )


def coverage(result: Result, estimator: int) -> str:
    """Say how many models share the weight, and how much of it the kept ones hold."""
    scores = result.scores(estimator)
    effective = float(scores["effective_models"])
    number = f"{effective:,.1f}" if effective < 1e6 else how_many(effective)
    text = f"estimator {estimator}; effective number {number}"
    if scores.sizes["model"] < int(scores["model_count"]):
        share = float(scores["weight"].sum())
        text += f"; the {scores.sizes['model']:,} kept hold {share:.1%} of the weight"
    return text


def reliability(result: Result) -> str:
    """Say how far the sampling can be trusted."""
    if result.is_mcmc:
        return convergence.sentence(result.settings)
    if (draws := result.settings["shape"][1]) > 1:
        return (
            f"Sampling: {draws} draws of the noise at fixed hyperparameters, whose uncertainty is "
            "left out."
        )
    return "Sampling: none, so the hyperparameters' uncertainty is left out."


def describe(
    idata: InferenceData,
    estimator: int = 1,
    *,
    evidence: bool = False,
    tolerance: float | None = None,
) -> str:
    """Put a result into words: a verdict, the leading models and terms, and how far to trust them.

    Parameters
    ----------
    evidence
        Adds the paper's label for the evidence of lack of fit, which condemns true models.
    tolerance
        How much misfit is negligible, as the share by which its divergence would widen prediction
        intervals. The default is 0.05, or 0.02 for events and counts. Effects and standard errors
        may be off by about its square root. A tested model's verdict ends in a finding against it.
    """
    require_choice("evidence", evidence, (False, True))
    result = Result.of(idata)

    verdict = verdict_on(result, estimator, tolerance=tolerance)
    warnings = [f"Warning: {_first_sentence(text)}" for text in result.settings["warnings"]]
    opening = verdict.sentences()
    place = len(opening) - bool(verdict.judgement)  # the finding comes last
    opening[place:place] = warnings
    lines = []
    if path := ImprovedPath.of(result):
        steps = [*text_table(path.table()), ""] if len(path.table()) else []
        lines += [f"The path from {printable(path.record['labels'][0])}", *steps]
        lines += [f"  {printable(path.code)}", ""] * bool(steps)
        lines += [*(line for text in path.sentences() for line in paragraph(text, "  ")), ""]
    lines += ["Verdict", *(line for text in opening for line in paragraph(text, "  ")), ""]
    if len(result.parts) > 1:
        lines += [verdict.title, *text_table(verdict.table()), ""]
    if remedies := verdict.advice():
        lines.append("What to try")
        for part, text in remedies.items():
            lines += paragraph(f"{part.capitalize()}: {text}", "  ")
        lines.append("")
    is_alone = verdict.judgement and len(verdict.standing.table) == 1
    if verdict.judgement and is_alone and len(effects := effects_table(verdict.judgement)):
        part = f" ({_TERMS} of {len(effects)})" if len(effects) > _TERMS else ""
        lines += [f"Average effects{part}", *text_table(effects.head(_TERMS)), ""]
    models = model_table(verdict.standing, _MODELS)
    title = f"Leading models ({coverage(result, estimator)}; LOO is the leave-one-out log score)"
    if not is_alone:
        lines += paragraph(title)
        lines += text_table(models.drop(columns="log D-prob MCSE", errors="ignore"))
        lines += [*paragraph(left_out_note(verdict.standing, _MODELS), "  "), ""]
    if not is_alone and len(terms := inclusion_table(result, estimator)):
        part = f" (the top {_TERMS} of {len(terms)} terms)" if len(terms) > _TERMS else ""
        lines += [f"Inclusion probabilities{part}", *text_table(terms.head(_TERMS)), ""]
    notes = [whole_formula(result), fitted(result), verdict.estimates()]
    notes += [
        absolute_fit(result, estimator) if evidence else None,
        verdict.method(),
        searched(result, estimator),
        reliability(result) + " `report` has the warnings in full." * bool(warnings),
    ]
    return "\n".join([*lines, *(line for note in notes for line in paragraph(note or ""))])
