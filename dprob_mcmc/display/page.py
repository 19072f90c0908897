"""The report: one HTML file with no scripts, which fetches nothing."""

import base64
import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dprob_mcmc.checks.calibration import calibrate
from dprob_mcmc.checks.effects.changes import changeable
from dprob_mcmc.checks.gap import misfit
from dprob_mcmc.checks.left_out import check_reference
from dprob_mcmc.checks.sensitivity import prior_sensitivity
from dprob_mcmc.display import model_plots as models
from dprob_mcmc.display import printout
from dprob_mcmc.display import reference_plots as reference
from dprob_mcmc.display.canvas import height_of, list_height, literal
from dprob_mcmc.display.check_plot import plot_check
from dprob_mcmc.display.coefficient_plots import plot_coefficients
from dprob_mcmc.display.dependence_plot import plot_dependence
from dprob_mcmc.display.effects_plot import plot_effects
from dprob_mcmc.display.fit_plots import plot_counts, plot_fit, plot_noise, plot_spread
from dprob_mcmc.display.judgement import effects_table
from dprob_mcmc.display.path import ImprovedPath
from dprob_mcmc.display.verdict import Verdict, verdict_on
from dprob_mcmc.errors import DProbWarning, InputError, require_choice
from dprob_mcmc.results.coefficients import coefficients
from dprob_mcmc.results.prediction import ensemble
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData
from dprob_mcmc.support.files import replacing, require_writable

_MODELS, _SUBSETS, _NEGLIGIBLE_WEIGHT = 10, 3, 0.01
_PANELS = {"plot_spread": plot_spread, "plot_fit": plot_fit}
_SINGLE_PLOTS = {"plot_noise": plot_noise, "plot_counts": plot_counts}


def _picture(draw: Callable[..., object], height: float = 1) -> str:
    """Draw an SVG, as a data address. Its text is left to the browser, which has more fonts."""
    figure, buffer = Figure(figsize=(9, height), layout="constrained"), io.BytesIO()
    style: Any = {"svg.fonttype": "none", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(figure=figure)
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _formatted(table: pd.DataFrame, form: str) -> pd.DataFrame:
    return table.map(
        lambda cell: cell if isinstance(cell, str) else "" if pd.isna(cell) else format(cell, form)
    )


def _sensitivity(result: Result, estimator: int) -> tuple[pd.DataFrame | None, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DProbWarning)
        try:
            by_power = prior_sensitivity(result, estimator=estimator).groupby("power")
        except InputError as error:
            return None, [str(error)]
    first = by_power[["log_dprob_shift", "pareto_k"]].first().map("{:.2f}".format)
    largest = by_power["weight_shift"].agg(lambda shifts: f"{shifts.abs().max():.3f}")
    columns = {
        "shift in the best log D-prob": first["log_dprob_shift"],
        "largest shift in a weight": largest,
        "Pareto k": first["pareto_k"],
    }
    return pd.DataFrame(columns), [str(w.message) for w in caught if w.category is DProbWarning]


def _tested(result: Result, estimator: int) -> Result:
    """The result with a test. That of a "fixed" fit can take long, so it is left to the user."""
    is_slow = result.settings["method"] == "fixed" and result.problem.data.response.has_scales
    if "calibration" not in result.groups and not is_slow:
        result = Result(dict(result.groups))  # the user's is left as it is
        calibrate(result, random_seed=0, estimator=estimator, progressbar=False)
    return result


def _misfit(verdict: Verdict, estimator: int, label: str) -> dict[str, Any]:
    """One model's section on where it misses the mean."""
    result, top = verdict.result, 8
    if label != verdict.label:
        verdict, top = verdict_on(result, estimator, label), 4
    return {
        "label": label,
        "cost": verdict.cost.sentence(),
        "table": _formatted(misfit(result, label).head(6), ".2g"),
        "picture": _picture(partial(reference.plot_misfit, result, label, top)),
    }


def _averaged(result: Result, estimator: int) -> pd.DataFrame | str:
    """The models' averaged coefficients, or the reason that they have none."""
    if (problem := result.problem).candidates.listed:
        return "The models' kinds or scales differ"
    models, shares = ensemble(result, "average", None, estimator)
    parts = [frozenset(piece.part for piece in product) for product in problem.columns.products]
    by_model = [{parts[column] for column in problem.space.columns(model)} for model in models]
    for term in (term for term in dict.fromkeys(parts) if len(term) > 1):
        has_it = np.array([term in own for own in by_model])
        has_part = np.array([any(other and other < term for other in own) for own in by_model])
        if min(shares @ has_it, shares @ (has_part & ~has_it)) > _NEGLIGIBLE_WEIGHT:
            return "A main effect means one thing with its interaction and another without"
    try:
        return coefficients(result, estimator=estimator)
    except InputError:
        return "The models' links differ"


def rendered(result: Result, estimator: int, evidence: bool, tolerance: float | None) -> str:
    """Make the page of a result."""
    require_choice("evidence", evidence, (False, True))
    result = _tested(result, estimator)
    verdict = verdict_on(result, estimator, tolerance=tolerance)
    leading = printout.model_table(verdict.standing, _MODELS)
    terms = printout.inclusion_table(result, estimator)

    def on_axes(plot: Callable[..., object], height: float, **options: Any) -> str:
        return _picture(lambda figure: plot(result, ax=figure.gca(), **options), height)

    by_model, by_term = list_height(leading.index) + 0.5 * evidence, list_height(terms.index)
    pictures = {"check": _picture(partial(plot_check, result, verdict.label))}
    if changeable(result.problem):
        shown = list(dict.fromkeys([verdict.label, *leading.index[:_SUBSETS]]))[:_SUBSETS]
        pictures["effects"] = _picture(partial(plot_effects, result, shown))
    if len(leading) > 1:
        pictures["dprob"] = on_axes(
            models.plot_dprob, by_model, estimator=estimator, evidence=evidence
        )
    if len(terms) > 1 and len(leading) > 1:
        pictures["inclusion"] = on_axes(models.plot_inclusion, by_term, estimator=estimator)
        pictures["space"] = on_axes(models.plot_model_space, by_term, estimator=estimator)
    if len(predictors := result.problem.predictors) > 1:
        pictures["relevance"] = on_axes(reference.plot_relevance, list_height(predictors))
    response, is_mixed = result.problem.data.response, bool(result.problem.candidates.listed)
    for name in _PANELS.keys() & response.plots:
        pictures[name] = _picture(partial(_PANELS[name], result, verdict.label))
    for name in _SINGLE_PLOTS.keys() & response.plots:
        pictures[name] = on_axes(_SINGLE_PLOTS[name], 3.6, model=verdict.label)
    averaged = _averaged(result, estimator) if len(leading) > 1 else None
    if isinstance(averaged, pd.DataFrame):
        whose, reason, estimates = None, None, averaged
    else:
        whose, reason = verdict.label, averaged
        estimates = coefficients(result, whose, estimator=estimator)
        estimates = estimates.drop(columns="probability", errors="ignore")
    if not whose and len(terms):
        pictures["coefficients"] = _picture(partial(plot_coefficients, result, estimator=estimator))
    if "calibration" in result.groups:
        height = 3 + height_of(literal(verdict.label, 70))
        pictures["calibration"] = on_axes(reference.plot_calibration, height)
    if "dependence" in (*result.parts, *verdict.case.faults):
        with suppress(InputError):  # the rows may be too few
            pictures["dependence"] = on_axes(plot_dependence, 3.6, model=verdict.label)
    sensitivity, sensitivity_notes = _sensitivity(result, estimator)
    left_out = check_reference(result, 3, estimator=estimator)
    others = verdict.standing.table.index[: None if result.is_listed else _SUBSETS]
    examined = dict.fromkeys([verdict.label, *others])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["heading"] = printout.heading
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        settings=result.settings,
        formula=printout.whole_formula(result),
        fitted=printout.fitted(result),
        verdict=verdict,
        path=ImprovedPath.of(result),
        parts=result.parts,
        absolute_fit=printout.absolute_fit(result, estimator) if evidence else None,
        left_out_note=printout.left_out_note(verdict.standing, _MODELS),
        coverage=printout.coverage(result, estimator),
        reliability=printout.reliability(result),
        pictures=pictures,
        models=leading,
        terms=terms,
        coefficients=_formatted(estimates, ".3g"),
        whose=whose,
        reason=reason,
        effects=verdict.judgement and effects_table(verdict.judgement),
        searched=printout.searched(result, estimator),
        is_mixed=is_mixed,
        name=result.problem.scaling.name,
        listed=printout.listed(result),
        words=response.words,
        misfits=[_misfit(verdict, estimator, label) for label in examined],
        leave_one_out=_formatted(left_out.drop(columns="reliable"), ".1f"),
        sensitivity=sensitivity,
        sensitivity_notes=sensitivity_notes,
    )


def report(
    idata: InferenceData,
    path: str | PathLike[str],
    *,
    estimator: int = 1,
    evidence: bool = False,
    tolerance: float | None = None,
) -> None:
    """Write the verdict, tables, plots and diagnostics as one self-contained HTML page.

    If `calibrate` has not been run, the page runs it for itself, unless the fit is "fixed".
    `evidence` adds the paper's label and bands for lack of fit, which condemn true models.
    `tolerance` is as in `describe`.
    """
    require_writable(Path(path))
    page = rendered(Result.of(idata), estimator, evidence, tolerance)
    with replacing(Path(path)) as temporary:
        temporary.write_text(page, encoding="utf-8")
