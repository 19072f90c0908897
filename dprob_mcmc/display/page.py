"""The report: one HTML file with no scripts, which fetches nothing."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib.resources import files
from os import PathLike
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from dprob_mcmc.checks.gap import misfit
from dprob_mcmc.checks.reference import check_reference
from dprob_mcmc.checks.sensitivity import prior_sensitivity
from dprob_mcmc.display import model_plots as models
from dprob_mcmc.display import printout
from dprob_mcmc.display import reference_plots as reference
from dprob_mcmc.display.canvas import list_height
from dprob_mcmc.errors import DProbWarning, InputError
from dprob_mcmc.results.prediction import coefficients
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.compat import InferenceData
from dprob_mcmc.support.files import replacing, require_writable

_MODELS = 10


def _picture(draw: Callable[[Figure], object], height: float, width: float = 9) -> str:
    """An SVG as a data address. Its text is left to the browser, which has more fonts."""
    figure, buffer = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(figure)
        figure.savefig(buffer, format="svg", metadata={"Date": None})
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
    table = pd.DataFrame(
        {
            "shift in the best log D-prob": by_power["log_dprob_shift"]
            .first()
            .map("{:.2f}".format),
            "largest shift in a weight": by_power["weight_shift"].agg(
                lambda s: f"{s.abs().max():.3f}"
            ),
            "Pareto k": by_power["pareto_k"].first().map("{:.2f}".format),
        }
    )
    return table, [str(w.message) for w in caught if w.category is DProbWarning]


def report(idata: InferenceData, path: str | PathLike[str], *, estimator: int = 1) -> None:
    """Write the result's tables, plots and diagnostics as one self-contained HTML page."""
    require_writable(Path(path))
    result = Result.of(idata)
    leading, terms = (
        printout.model_table(result, estimator, _MODELS),
        printout.inclusion_table(result, estimator),
    )
    by_term, by_predictor = list_height(len(terms)), list_height(len(result.problem.predictors))
    pictures = {
        "dprob": _picture(
            lambda f: models.plot_dprob(result, estimator=estimator, ax=f.gca()),
            list_height(len(leading)) + 0.5,
        ),
        "inclusion": _picture(
            lambda f: models.plot_inclusion(result, estimator=estimator, ax=f.gca()), by_term
        ),
        "space": _picture(
            lambda f: models.plot_model_space(result, estimator=estimator, ax=f.gca()), by_term
        ),
        "relevance": _picture(lambda f: reference.plot_relevance(result, ax=f.gca()), by_predictor),
        "misfit": _picture(
            lambda f: reference.plot_misfit(result, estimator=estimator, figure=f), 1
        ),
    }
    if "calibration" in result.groups:
        pictures["calibration"] = _picture(
            lambda f: reference.plot_calibration(result, ax=f.gca()), 3
        )
    sensitivity, sensitivity_notes = _sensitivity(result, estimator)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["heading"] = printout.heading
    page = environment.from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    ).render(
        settings=result.settings,
        fitted=printout.fitted(result),
        verdict=printout.verdict(result),
        absolute_fit=printout.absolute_fit(result, estimator),
        coverage=printout.coverage(result, estimator),
        reliability=printout.reliability(result),
        pictures=pictures,
        models=leading,
        terms=terms,
        coefficients=_formatted(coefficients(result, estimator=estimator), ".3g"),
        misfit=_formatted(misfit(result, estimator=estimator).head(6), ".2g"),
        leave_one_out=_formatted(check_reference(result, 3, estimator=estimator), ".1f"),
        sensitivity=sensitivity,
        sensitivity_notes=sensitivity_notes,
    )
    with replacing(Path(path)) as temporary:
        temporary.write_text(page, encoding="utf-8")
