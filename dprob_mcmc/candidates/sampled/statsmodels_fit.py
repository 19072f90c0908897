"""The adapter of statsmodels' results. Whatever it reads must reproduce their log likelihood."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit, gammaln, ndtr

from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.candidates.sampled import likelihoods
from dprob_mcmc.candidates.sampled.adapter import THROUGH_SIMULATED
from dprob_mcmc.candidates.sampled.estimated import EstimatedRegression
from dprob_mcmc.candidates.sampled.placing import OTHER_DATA, RegressionAdapter
from dprob_mcmc.data.columns import as_factor
from dprob_mcmc.errors import InputError
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.support.arrays import Floats

_FAMILIES = {
    "Gaussian": (likelihoods.NORMAL, "gaussian", {"identity"}),
    "Gamma": (likelihoods.GAMMA, "gamma", {"log", "identity"}),
    "InverseGaussian": (likelihoods.INVERSE_GAUSSIAN, None, set()),
    "Binomial": (likelihoods.BINOMIAL, "bernoulli", {"logit", "probit", "cloglog"}),
    "Poisson": (likelihoods.POISSON, "poisson", {"log"}),
    "NegativeBinomial": (likelihoods.negative_binomial(2), None, set()),
}
"""By GLM family: its likelihood, and our own family with the links that that has."""
_NORMAL = GLM("", family="gaussian", link="identity")
_NOT_CONVERGED = "The fit did not converge. Fit it again with a higher maxiter or another method"


def _design(model: Any) -> pd.DataFrame:
    names = list(model.exog_names)[getattr(model, "k_inflate", 0) :][: model.exog.shape[1]]
    return pd.DataFrame(model.exog, model.data.row_labels, names, dtype=float)


def _plain(fit: Any, **given: Any) -> EstimatedRegression:
    model = fit.model
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]  # the latter is a log
    offsets = [np.broadcast_to(part, len(model.exog)) for part in parts if part is not None]
    covariance = np.asarray(fit.normalized_cov_params, float)
    arguments: dict[str, Any] = {
        "response": np.asarray(model.endog, float),
        "estimates": np.asarray(fit.params, float),
        "offset": np.sum(offsets, axis=0) if offsets else None,
    }
    return EstimatedRegression(design=_design(model), covariance=covariance, **arguments, **given)


def _with_scale(regression: EstimatedRegression, scale: float, weights: Any) -> EstimatedRegression:
    weights = np.broadcast_to(weights, len(regression.response)).astype(float)
    if not (weights > 0).all():
        raise InputError("Some of its weights are zero. Fit it without those rows.")
    scale, sizes = (scale, weights) if np.ptp(weights) else (scale / weights[0], None)
    unit = 1.0 if np.ptp(weights) else weights[0]
    covariance = block_diag(regression.covariance * scale * unit, 2 / len(weights))
    estimates = np.append(regression.estimates, np.log(scale))
    return replace(regression, estimates=estimates, covariance=covariance, sizes=sizes)


def _least_squares(fit: Any) -> tuple[EstimatedRegression, float]:
    plain = _plain(fit, likelihood=likelihoods.NORMAL, inverse_link=np.positive, native=_NORMAL)
    return _with_scale(plain, fit.ssr / fit.nobs, fit.model.weights), fit.llf


def _events(plain: EstimatedRegression, fit: Any) -> tuple[EstimatedRegression, float]:
    """Weights stand for trials too, though the fit's log likelihood then has another constant."""

    def ways(trials: Floats) -> Floats:
        shares = plain.response
        return (
            gammaln(trials + 1) - gammaln(shares * trials + 1) - gammaln((1 - shares) * trials + 1)
        )

    model = fit.model
    own = np.broadcast_to(model.n_trials, len(plain.response))
    trials = own * model.var_weights
    whole = np.array([trials, trials * plain.response])
    if not np.allclose(whole, whole.round(), 0, 1e-4) or trials.min() < 1:
        raise InputError(
            "Its responses are not whole numbers of events out of whole numbers of trials, so it "
            "has no likelihood. Give the trials as var_weights, or as a second column of failures."
        )
    constant = model.freq_weights @ (ways(trials) - model.var_weights * ways(own))
    events = replace(plain, response=whole[1].round())
    if trials.max() > 1:
        native = plain.native and replace(plain.native, family="binomial")
        events = replace(events, sizes=trials.round(), native=native)
    return events, fit.llf + constant


def _generalised(fit: Any) -> tuple[EstimatedRegression, float]:
    model, name = fit.model, type(fit.model.family).__name__
    if name not in _FAMILIES:
        raise InputError(f"The {name} family of statsmodels is not supported. {THROUGH_SIMULATED}")
    (likelihood, family, links), link = _FAMILIES[name], model.family.link
    ours = type(link).__name__.lower()
    native = GLM("", family=family, link=ours) if ours in links else None
    plain = _plain(fit, likelihood=likelihood, inverse_link=link.inverse, native=native)
    if likelihood.family == likelihoods.NORMAL.family:
        scale = fit.scale
        if native == _NORMAL:  # for this one, statsmodels takes the likelihood at its maximum
            scale = fit.pearson_chi2 / model.wnobs
        return _with_scale(plain, scale, model.var_weights), fit.llf
    if fit.scale != 1:
        raise InputError(
            "It has an estimated scale, which makes it a quasi-likelihood and not a distribution. "
            'Check it with scale=1, or as family="negative_binomial" or "beta_binomial".'
        )
    if likelihood is likelihoods.BINOMIAL:
        return _events(plain, fit)
    if (model.var_weights != 1).any():
        raise InputError(
            "A model of counts with var_weights is not a distribution. For a rate, model the count "
            "and give the weights as exposure."
        )
    return replace(plain, dispersion=getattr(model.family, "alpha", 1.0)), fit.llf


def _binary(fit: Any) -> tuple[EstimatedRegression, float]:
    link = "probit" if type(fit.model).__name__ == "Probit" else "logit"
    native = GLM("", family="bernoulli", link=link)
    inverse = {"logit": expit, "probit": ndtr}[link]
    return _plain(
        fit, likelihood=likelihoods.BINOMIAL, inverse_link=inverse, native=native
    ), fit.llf


def _count_family(model: Any) -> tuple[likelihoods.RowLikelihood, str | None]:
    """The likelihood of a count model, and our own family if we have it."""
    name = type(model).__name__
    if name == "Poisson":
        return likelihoods.POISSON, "poisson"
    if name == "GeneralizedPoisson":
        return likelihoods.generalised_poisson(model.parameterization + 1), None
    method = getattr(model, "loglike_method", "")
    power = getattr(model, "parameterization", 1 if method == "nb1" else 2)
    is_ours = power == 2 and method != "geometric"
    return likelihoods.negative_binomial(power), "negative_binomial" if is_ours else None


def _counts(fit: Any) -> tuple[EstimatedRegression, float]:
    """statsmodels has the zeros' coefficients first, and its dispersion is not a logarithm."""
    model, zeros = fit.model, getattr(fit.model, "k_inflate", 0)
    likelihood, family = _count_family(model.model_main if zeros else model)
    plain = _plain(fit, likelihood=likelihood, inverse_link=np.exp)
    size = zeros + plain.design.shape[1]
    order = np.r_[zeros:size, :zeros, size : len(plain.estimates)]
    estimates, slopes = plain.estimates[order], np.ones(len(order))
    if len(order) > size and likelihood.is_logged:
        if not estimates[-1] > 0:
            raise InputError(f"{_NOT_CONVERGED}: its alpha is not positive. Try a Poisson model.")
        estimates[-1], slopes[-1] = np.log(estimates[-1]), 1 / estimates[-1]
    covariance = plain.covariance[np.ix_(order, order)] * np.outer(slopes, slopes)
    counts = replace(plain, estimates=estimates, covariance=covariance)
    if zeros:
        columns = pd.DataFrame(model.exog_infl, plain.design.index, model.exog_names[:zeros])
        chance = {"logit": expit, "probit": ndtr}[model.inflation]
        counts = replace(
            counts,
            zeros=columns.rename(columns=lambda name: name.removeprefix("inflate_")),
            zero_chance=chance,
        )
        family = None if np.ptp(model.exog_infl, axis=0).any() else family
    native = GLM("", family=family, link="log", zero_inflated=bool(zeros)) if family else None
    return replace(counts, native=native), fit.llf


def _mixed_log_likelihood(fit: Any) -> float:
    """The marginal or the restricted log likelihood, a group at a time by Woodbury's identity."""
    model, both = fit.model, np.column_stack([fit.model.exog, fit.model.endog])
    both[:, -1] -= model.exog @ fit.fe_params
    products, log_det = both.T @ both / fit.scale, len(both) * np.log(fit.scale)
    for place, label in enumerate(model.group_labels):
        rows, nested = model.row_indices[label], [each[place] for each in model.exog_vc.mats]
        columns = np.hstack([model.exog_re[rows]] * bool(model.k_re) + nested)
        variances = [v * np.eye(part.shape[1]) for v, part in zip(fit.vcomp, nested, strict=True)]
        prior = block_diag(np.asarray(fit.cov_re), *variances) / fit.scale
        inner, along = np.eye(len(prior)) + prior @ columns.T @ columns, columns.T @ both[rows]
        products -= along.T @ np.linalg.solve(inner, prior @ along) / fit.scale
        log_det += np.linalg.slogdet(inner)[1]
    if fit.reml:
        log_det += np.linalg.slogdet(products[:-1, :-1] / (2 * np.pi))[1]
    return float(-(log_det + products[-1, -1] + len(both) * np.log(2 * np.pi)) / 2)


_READERS = {"OLS": _least_squares, "WLS": _least_squares, "GLM": _generalised}
_READERS |= dict.fromkeys(["Logit", "Probit"], _binary)
_COUNTS = ["Poisson", "NegativeBinomialP", "GeneralizedPoisson"]
_READERS |= dict.fromkeys(
    ["NegativeBinomial", *_COUNTS, *(f"ZeroInflated{name}" for name in _COUNTS)], _counts
)


def _require_same(ours: float, theirs: float) -> None:
    if not np.isclose(ours, theirs, rtol=1e-6, atol=1e-3):
        raise InputError(
            f"Its log likelihood is {theirs:.6g}, and the model as it was read has {ours:.6g}, so "
            f"it uses an option that is not supported. {THROUGH_SIMULATED}"
        )


def _respelt(formula: str) -> str:
    """Turn patsy's spellings into ours. The result is checked against the design before use."""
    text = re.sub(r"""\bQ\((["'])(.*?)\1\)""", lambda match: quote(match[2]), formula)
    text = re.sub(r"\bC\((\w+|`[^`]*`)\s*,(?:[^()]|\([^()]*\))*\)", r"C(\1)", text)
    return re.sub(r"\b(?:np|numpy)\.", "", text)


class StatsmodelsAdapter(RegressionAdapter):
    """A fitted linear, generalised linear or count model."""

    def __init__(self, fit: Any, regression: EstimatedRegression) -> None:
        model, name = fit.model, fit.model.endog_names
        name = name if isinstance(name, str) else "events"
        table = getattr(model.data, "frame", None)
        spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
        if table is not None and spec is not None:
            self._spec, self.build, table = spec, self._built, pd.DataFrame(table)
            self.written = _respelt(str(model.formula))
        else:
            both = pd.concat(
                [
                    regression.design.reset_index(drop=True),
                    regression.zeros.reset_index(drop=True).add_prefix("zeros_"),
                ],
                axis=1,
            )
            table = both.loc[:, both.nunique() > 1].T.drop_duplicates().T
            table = table.assign(**{name: regression.response}).set_axis(regression.design.index)
        super().__init__(regression, table, name)
        self.label = self.description = type(model).__name__
        self.description = f"statsmodels' {self.label}"
        if (kind := getattr(fit, "cov_type", "nonrobust")) != "nonrobust":
            self.notes.append(
                f"The fit has robust standard errors ({kind}). The verdict is on those of the "
                "model itself, which take its noise on trust."
            )

    def _built(self, rows: pd.DataFrame) -> Floats:
        try:
            if hasattr(self._spec, "get_model_matrix"):
                return np.asarray(self._spec.get_model_matrix(rows), float)
            from patsy import dmatrix

            return np.asarray(dmatrix(self._spec, rows), float)
        except Exception as error:  # each formula library has its own, and so may a user's function
            reason = str(error).splitlines()[0]
            raise InputError(f"{OTHER_DATA}: its formula fails on them. {reason}") from error

    def _named(self, rows: pd.DataFrame) -> list[str]:
        words = re.findall(
            r"`([^`]*)`|([^\W\d]\w*)(?![\w(=])", (self.written or "").partition("~")[2]
        )
        return [name for name in dict.fromkeys(map("".join, words)) if name in rows]


class MixedAdapter(StatsmodelsAdapter):
    """A linear mixed model, which always becomes a formula with group effects."""

    def __init__(self, fit: Any) -> None:
        model, estimates = fit.model, np.asarray(fit.fe_params)
        given = np.asarray(model.endog, float), _design(model), likelihoods.NORMAL, np.positive
        super().__init__(fit, EstimatedRegression(*given, estimates, np.eye(0), native=_NORMAL))
        self._fit = fit

    def _grouping(self, labels: Any, name: str, table: pd.DataFrame) -> str:
        """The column that makes the same groups. One is added if there is none."""
        codes, rows = pd.factorize(labels)[0], table.iloc[self._places]
        same = [
            column for column in rows if (as_factor(rows[column]).factorize()[0] == codes).all()
        ]
        same.sort(key=lambda column: not (rows[column].to_numpy() == labels).all())
        return quote(same[0] if same else self._column(codes + 0.5, name, table))

    def _nested(self, place: int) -> Floats:
        """The labels of a variance component's groups."""
        model, codes, count = self._fit.model, np.zeros(len(self.observed)), 0
        for label, part in zip(model.group_labels, model.exog_vc.mats[place], strict=True):
            if not (np.isin(part, (0, 1)).all() and (part.sum(axis=1) == 1).all()):
                raise InputError(
                    f"Its variance component {model.exog_vc.names[place]!r} is not one effect for "
                    'each level, as "0 + C(g)" is. Write the model as a formula with (x | g).'
                )
            codes[model.row_indices[label]] = count + part.argmax(axis=1)
            count += part.shape[1]
        return codes

    def place(self, table: pd.DataFrame, formula: Any) -> GLM:
        model, covariance = self._fit.model, np.asarray(self._fit.cov_re)
        if not (native := super().place(table, formula)):
            raise InputError(
                "Its fixed effects cannot be written as a formula of this package. Make each of "
                "its terms a column of the data."
            )
        terms = [native.formula]
        if model.k_re:
            slopes = [
                quote(self._column(values, str(name), table))
                for name, values in zip(model.data.exog_re_names, model.exog_re.T, strict=True)
                if np.ptp(values)
            ]
            effects = " + ".join([str(int(len(slopes) < model.k_re)), *slopes])
            bar = "||" if model.k_re > 1 and not np.triu(covariance, 1).any() else "|"
            terms.append(f"({effects} {bar} {self._grouping(model.groups, 'group', table)})")
        for place, name in enumerate(model.exog_vc.names):
            terms.append(f"(1 | {self._grouping(self._nested(place), name, table)})")
        return replace(native, formula=" + ".join(terms))

    def fitted(self) -> Any:
        raise InputError("A mixed model cannot be listed with weights= that it does not have.")


def require_converged(fit: Any) -> None:
    """Refuse a fit that says that it did not converge."""
    converged = getattr(fit, "mle_retvals", {}).get("converged", getattr(fit, "converged", True))
    if not converged or not np.isfinite(np.asarray(fit.params)).all():
        raise InputError(f"{_NOT_CONVERGED}.")


def adapt(fit: Any) -> StatsmodelsAdapter:
    """Read a result of statsmodels, or say why it cannot be checked."""
    if not hasattr(fit, "params") or not hasattr(fit, "model"):
        raise InputError(f"This {type(fit).__name__} has not been fitted. Pass what fit() returns.")
    model, name = fit.model, type(fit.model).__name__
    if name not in (*_READERS, "MixedLM") or not hasattr(fit, "normalized_cov_params"):
        kind = f"statsmodels' {name}" if name not in _READERS else f"A regularised {name}"
        raise InputError(f"{kind} is not supported. {THROUGH_SIMULATED}")
    if model.exog is None or model.endog is None:
        raise InputError("Its data were removed, as by remove_data(). Fit it again, and keep them.")
    require_converged(fit)
    if name == "MixedLM":
        _require_same(_mixed_log_likelihood(fit), fit.llf)
        return MixedAdapter(fit)
    if (
        fit.normalized_cov_params is None
        or not np.isfinite(np.asarray(fit.normalized_cov_params)).all()
    ):
        raise InputError(f"{_NOT_CONVERGED}: it has no standard errors.")
    regression, claimed = _READERS[name](fit)
    if ((copies := getattr(model, "freq_weights", np.ones(1))) != 1).any():
        if (copies % 1).any():
            raise InputError("Its freq_weights are not whole numbers, so they count no rows.")
        # Copies that stood together would pass for rows that are related by their order.
        rows = np.repeat(range(len(copies)), copies.astype(int))
        regression = regression.take(np.random.default_rng(0).permutation(rows))
    _require_same(float(regression.log_likelihood(regression.estimates)), claimed)
    regression.require_maximum()
    return StatsmodelsAdapter(fit, regression)
