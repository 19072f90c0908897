"""Checks on the reference itself, from closed-form leave-one-out predictions."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc, fdtrc, logsumexp

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.reference.base import Scored
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.wording import figure

_SIGNIFICANCE = 0.001
_PLAIN_KURTOSIS = 1.5
_PLAIN_SD_RATIO = 1.75
_PLAIN_VARIANCE_RATIO = 1.5
_PROCESS_FLOOR = 10
_OVERSTATED = 1.3
BLIND = "The divergence compares Gaussian models of constant variance, and cannot see this."


def total(pointwise: Floats) -> tuple[float, float]:
    """A sum over rows and its standard error."""
    values = pointwise[~np.isnan(pointwise)]
    return float(values.sum()), float(values.std() * np.sqrt(len(values)))


def clear_margin(error: float) -> float:
    """The least difference of two scores that is clear. Under 4, its error is unreliable."""
    return max(4.0, 2 * error)


def _groups(values: Floats, is_factor: bool) -> Ints:
    if not is_factor and len(np.unique(values)) > 4:
        values = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75]), values).astype(float)
    return np.unique(values, return_inverse=True)[1]


def _spread_ratio(residuals: Floats, groups: Ints, significance: float) -> float:
    """The largest over the smallest group's spread, or 1 if Levene's test finds no difference."""
    counts = np.bincount(groups)
    sizes, large = np.abs(residuals), counts >= 5
    if large.sum() < 2:
        return 1.0
    means, rows = np.bincount(groups, sizes) / counts, large[groups]
    freedom = large.sum() - 1, rows.sum() - large.sum()
    between = counts[large] @ (means[large] - sizes[rows].mean()) ** 2 / freedom[0]
    within = ((sizes - means[groups])[rows] ** 2).sum() / freedom[1]
    if within == 0 or fdtrc(*freedom, between / within) > significance:
        return 1.0
    return float(means[large].max() / max(means[large].min(), 1e-12))


def _residual_warnings(problem: Problem, residuals: Floats, fitted: Floats) -> list[str]:
    from scipy.stats import kurtosis, kurtosistest

    data, notes = problem.data, []
    predictors = zip(map(repr, problem.predictors), data.unit.T, data.is_factor, strict=True)
    axes = [("the fitted value", fitted, False), *predictors]
    ratio, name = max(
        (_spread_ratio(residuals, _groups(values, is_factor), _SIGNIFICANCE / len(axes)), name)
        for name, values, is_factor in axes
    )
    blind = BLIND
    if data.mean != "zero" and not (data.has_copies or data.structure):
        blind += ' noise="flexible" (--noise flexible) measures what it costs.'
    response = problem.formula.response
    is_plain = response and response.is_column and not problem.candidates.listed
    lowest = problem.frame[response.variables[0]].min() if response and is_plain else -np.inf
    scale = f" Try the response's {'log' if lowest > 0 else 'square root'}." * bool(lowest >= 0)
    if ratio > _PLAIN_SD_RATIO:
        notes.append(
            "The reference's residuals have unequal variance: their spread changes "
            f"{ratio:.1f}-fold with {name}. {blind}{scale}"
        )
    if data.rows >= 20 and (excess := kurtosis(residuals)) > _PLAIN_KURTOSIS:
        if kurtosistest(residuals).pvalue < _SIGNIFICANCE:
            notes.append(
                "The reference's residuals are heavy-tailed: their excess kurtosis is "
                f"{excess:.1f}, against 0 for Gaussian noise. {blind} Look for outliers."
            )
    return notes


def _repeat_warnings(problem: Problem, noise_variance: float) -> list[str]:
    """Warn of copied rows: tied inputs whose responses agree far too well to be replicates."""
    data = problem.data
    groups = np.unique(data.inputs, axis=0, return_inverse=True)[1].ravel()
    ties = data.rows - groups.max() - 1
    copies = int(problem.frame.duplicated().sum())
    means = np.bincount(groups, data.root * data.y) / np.bincount(groups, data.root**2)
    pure_error = ((data.y - data.root * means[groups]) ** 2).sum()
    if not copies or chdtrc(ties, pure_error / noise_variance) < 1 - _SIGNIFICANCE:
        return []
    if problem.specification.frequencies:
        return [
            "Rows with the same predictors have the same response, which makes the noise look "
            "smaller and the misfit larger. If each response is a mean of so many, give weights= "
            "and not frequencies=."
        ]
    which = "One row is an exact copy of another. It"
    if copies > 1:
        which = f"{copies:,} rows are exact copies of others. Each"
    return [
        f"{which} counts as a new observation, which makes the noise look smaller and the misfit "
        "larger. If that is an accident, use drop_duplicates()."
    ]


def _dispersion_warnings(scored: Scored, best: FittedModel) -> list[str]:
    if (ratio := scored.noise_variance / best.noise_variance) < _PLAIN_VARIANCE_RATIO:
        return []
    return [
        "The counts vary more than the best candidate allows. The reference gives them "
        f"{figure(ratio)} times the variance, so that candidate's intervals are too narrow, and "
        "the weights too sure of its terms. calibrate says whether the dispersion or the zeros are "
        "at fault, and what to use instead."
    ]


def _accuracy_warnings(
    problem: Problem, best: FittedModel, log_density: Floats, n_kl: float, allowance: float
) -> list[str]:
    """Warn if leave-one-out belies n KL, which the reference's lead estimates with no overfit."""
    lead, error = total(problem.by_fold(log_density - best.left_out_log_density(problem.data.y)))
    if -lead > clear_margin(error) + allowance and best.is_left_out_reliable:
        return [
            "The reference predicts clearly worse than the best candidate: its leave-one-out log "
            f"density is lower by {-lead:.1f} (standard error {error:.1f}). The absolute "
            "D-probabilities then measure its faults as well. Try more starts, transformed "
            "predictors, or fewer irrelevant ones."
        ]
    # Even a true model's n KL is about one for each coefficient, and a few more for the process.
    columns = problem.data.trend.shape[1] + problem.data.held.shape[1]
    floor = max(columns, best.rank) + _PROCESS_FLOOR
    supported = max(lead, 0.0) + 2 * error + floor
    if n_kl > _OVERSTATED * supported and best.is_left_out_reliable:
        return [
            f"The reference overstates the misfit: the best candidate's n KL is {n_kl:,.0f}, but "
            f"predicting each row from the others supports at most about {supported:,.0f}. It is "
            "fitting noise, so the absolute D-probabilities are too small. Use fewer predictors, "
            "or look for outliers."
        ]
    return []


def _ranking_warnings(
    problem: Problem, best: FittedModel, log_density: Floats, allowance: float
) -> list[str]:
    """Warn of a sharp model that is charged for what the reference blurs or cannot see."""
    notes, response = [], problem.data.y
    best_scores = best.left_out_log_density(response)
    rivals = {"the best candidate": best_scores, "the reference": log_density}
    for model in range(len(problem.candidates.listed)):
        candidate = problem.candidates.at_rows(model)
        scores = candidate.left_out_log_density(response)
        is_best = np.array_equal(scores, best_scores, equal_nan=True)
        if is_best or not candidate.is_left_out_reliable:
            continue
        for name, other in rivals.items():
            lead, error = total(scores - other)
            margin = clear_margin(error) + allowance if other is log_density else max(4.0, error)
            if lead > margin:
                notes.append(
                    f"Candidate {problem.space.label(model)!r} predicts better than "
                    f"{name}: its leave-one-out log density is higher by {lead:.1f} (standard "
                    f"error {error:.1f}). The reference is too vague to do it justice, so trust "
                    "check_reference over the weights. There may be too few rows, or it may use "
                    "columns that the formula does not name."
                )
                break
    return notes


def check(
    problem: Problem, scored: Scored, best: FittedModel, n_kl: float
) -> tuple[xr.Dataset, list[str]]:
    """Check the reference, and return the `reference_check` group and any warnings."""
    by_draw, fitted, residuals = scored.log_densities, scored.fitted, scored.residuals
    log_density = np.log(len(by_draw)) - logsumexp(-by_draw, axis=0)  # the draws have seen row i
    checks = {
        "residuals": lambda: _residual_warnings(problem, residuals, fitted / problem.data.root),
        "dispersion": lambda: _dispersion_warnings(scored, best),
        "repeats": lambda: _repeat_warnings(problem, best.noise_variance),
    }
    names = [name for name in problem.data.response.checks if name in problem.reference.checks]
    notes = [note for name in names for note in checks[name]()]
    # A true curve knows what the reference must learn, and leads it by half that many parameters.
    allowance = sum(scored.floors.values()) / 2 if problem.candidates.listed else 0.0
    notes += _accuracy_warnings(problem, best, log_density, n_kl, allowance)
    notes += _ranking_warnings(problem, best, log_density, allowance)
    variables = {"log_density": log_density, "fitted": fitted, "standardised_residual": residuals}
    variables |= scored.by_row
    return xr.Dataset({name: ("row", values) for name, values in variables.items()}), notes
