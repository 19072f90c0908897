"""The adapter of scikit-learn's regressors, binary classifiers and pipelines.

An estimator has no posterior, and would pay nothing for its parameters. Half the difference between
clones that were fitted to two halves of the rows varies as much as a fit to them all does. If those
half differences lie along a few columns, it is a regression on these, and gets their normal
posterior. Any other estimator is flattered by its own rows. Its clones predict each row out of
fold, and the half differences stand in for posterior draws around that.
"""

import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from dprob_mcmc.candidates.base import PosteriorDraws
from dprob_mcmc.candidates.correlated.grouped import GivenEffects
from dprob_mcmc.candidates.glm.continuous import LINKS
from dprob_mcmc.candidates.posterior import along_columns
from dprob_mcmc.candidates.regression import AtRows
from dprob_mcmc.candidates.sampled.adapter import (
    THROUGH_SIMULATED,
    ModelAdapter,
    Origins,
    Setting,
    Uses,
    as_given,
)
from dprob_mcmc.candidates.sampled.placing import OTHER_DATA, lies_in
from dprob_mcmc.candidates.scales import PLAIN, Opened
from dprob_mcmc.data.columns import holds_numbers
from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.normal import NormalNoise
from dprob_mcmc.formulas.names import quote
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Bools, Floats, Ints

_FOLDS, _SPLITS, _DRAWS = 10, 16, 128
_WORSE = 2.0
"""An estimator whose squared error is this many times its clones' was fitted to other data."""


def _final(estimator: Any) -> Any:
    """The estimator that makes the predictions, inside any search or pipeline."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    return _final(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def _loss(estimator: Any) -> str:
    """The name of the family that its loss stands for."""
    final = _final(estimator)
    words = {str(getattr(final, name, "")) for name in ("loss", "criterion")}
    words.add(type(final).__name__.removesuffix("Regressor").lower())
    if is_classifier(estimator):
        return "bernoulli"
    return min(words & {"poisson", "gamma"}, default="gaussian")


def _few_columns(moves: Floats, sds: Floats, terms: list[Floats]) -> Floats | None:
    """The columns that the half differences lie along, if they are fewer than the splits or are
    those of the formula. A strong penalty keeps a fit from moving along them, so it has none."""
    columns = orth(moves.T, 1e-7)
    if columns.shape[1] == len(moves):
        columns = np.column_stack([np.ones(len(sds)), *terms])
        if not lies_in(moves.T, columns):
            return None
    return columns if 4 * ((moves / sds) ** 2).sum() > len(moves) * columns.shape[1] > 0 else None


class SklearnAdapter(ModelAdapter):
    """A fitted estimator. What is judged is its recipe, fitted afresh to these rows."""

    can_move = True
    support = PLAIN

    def __init__(self, estimator: Any) -> None:
        self._estimator, self._loss = estimator, _loss(estimator)
        self.label = type(_final(estimator)).__name__
        self.description = f"scikit-learn's {self.label}"
        self.family = "gaussian" if self._loss == "gamma" else self._loss
        self._features = list(map(str, getattr(estimator, "feature_names_in_", ())))

    def origins(self, table: pd.DataFrame | None, formula: Any) -> Origins:
        others = [] if table is None else [name for name in table if name not in self._features]
        options = {}
        if table is None or formula is not None or len(others) != 1 or not self._features:
            return super().origins(table, formula)
        if is_classifier(self._estimator):
            options["event"] = self._estimator.classes_[1]
        return Origins(
            f"{quote(others[0])} ~ {' + '.join(map(quote, self._features))}", table, options
        )

    def _inputs(self, rows: pd.DataFrame) -> Any:
        inputs = rows[self.declared.columns]
        return inputs if self._features else inputs.to_numpy()

    def _predicted(self, estimator: Any, rows: pd.DataFrame) -> Floats:
        """Each row's mean response."""
        if is_classifier(estimator):
            return np.asarray(estimator.predict_proba(self._inputs(rows))[:, self._event], float)
        means = np.asarray(estimator.predict(self._inputs(rows)), float)
        if means.size != len(rows):
            raise InputError("It predicts several responses, and only one can be checked.")
        return means.ravel()

    def _folds(self) -> Ints:
        """Deal the rows out in turn, so that each class and level is spread over the folds."""
        order = np.lexsort([np.random.default_rng(0).random(len(self._rows)), *self._strata])
        return np.argsort(order) % _FOLDS

    def _clone_for(self, is_used: Bools) -> Any:
        """Fit a clone to some rows, and to one row of any level that they lack."""
        is_used = is_used.copy()
        for codes in self._strata:
            levels, first = np.unique(codes, return_index=True)
            is_used[first[~np.isin(levels, codes[is_used])]] = True
        copy = clone(self._estimator)
        unseeded = [
            k for k, v in copy.get_params().items() if k.endswith("random_state") and v is None
        ]
        copy.set_params(**dict.fromkeys(unseeded, 0))
        try:
            with warnings.catch_warnings(action="ignore"):
                return copy.fit(self._inputs(self._rows[is_used]), self._target[is_used])
        except ValueError as error:
            reason = str(error).splitlines()[0]
            raise InputError(
                f"It cannot be fitted to {is_used.sum():,} of the rows: {reason}"
            ) from error

    def _halves(self) -> Iterator[tuple[Any, Any]]:
        """These are plain random halves. Stratified ones would differ too little."""
        rng = np.random.default_rng(1)
        for folds in (rng.permutation(len(self._rows)) % 2 for _ in range(_SPLITS)):
            yield self._clone_for(folds == 0), self._clone_for(folds == 1)

    @cached_property
    def _kept_halves(self) -> list[tuple[Any, Any]]:
        """They can be large, so they are kept only once new rows are to be predicted."""
        return list(self._halves())

    def _read_classes(self, setting: Setting) -> None:
        column, classes = setting.rows[setting.response_columns[0]], list(self._estimator.classes_)
        self._target = column.to_numpy()
        if set(self._target) != set(classes) or setting.response.trials.max() > 1:
            raise InputError(f"{OTHER_DATA}: its classes {quoted(classes)} are not the response's.")
        self._event = classes.index(self._target[setting.response.values.argmax()])
        self._strata.append(setting.response.values)

    def bind(self, setting: Setting) -> None:
        estimator, response = self._estimator, setting.response
        names = self._features or setting.variables
        if lacking := [name for name in names if name not in setting.rows]:
            raise InputError(f"{OTHER_DATA}: they lack {quoted(lacking)}.")
        if len(names) != (count := getattr(estimator, "n_features_in_", len(names))):
            raise InputError(
                f"It was fitted to an array of {count} columns, and the formula has {len(names)} "
                "variables. Name its columns there in order, or fit it to a DataFrame."
            )
        if setting.rows[names].isna().any(axis=None):
            raise InputError(f"Some rows have gaps. Name all of {', '.join(names)} in the formula.")
        if response.offset.any():
            raise InputError("An estimator has no offset or exposure. Make that a predictor.")
        self.declared, self._rows, self._response = Uses(names, []), setting.rows, response
        self.observed = self._target = response.values
        factors = [self._rows[name] for name in names if not holds_numbers(self._rows[name])]
        self._strata = [pd.factorize(column)[0] for column in factors]
        if is_classifier(estimator):
            self._read_classes(setting)
        elif response.largest is not None and np.isinf(response.largest).all():
            self.family = "poisson"
        if self._loss == "gamma":
            self.support = Opened(0.0)
        try:
            own = self._predicted(estimator, self._rows)
        except (ValueError, TypeError, KeyError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{OTHER_DATA}: {str(error).splitlines()[0]}") from error
        self._cross_fit(setting.terms)
        errors = [np.mean((means - self.observed) ** 2) for means in (own, self._out_of_fold)]
        if not errors[0] <= _WORSE * errors[1]:
            raise InputError(
                f"{OTHER_DATA}: its squared error in them is {errors[0] / errors[1]:.3g} times "
                "that of a copy fitted afresh. Check the response's scale and the columns' order."
            )

    def _linked(self, means: Floats) -> Floats:
        """Means on the scale where the draws are made. An impossible one is moved half a row in."""
        if isinstance(response := self._response, DiscreteResponse):
            least, top = 0.5 / len(self.observed), response.largest.max()
            means = np.where(means <= 0, least, np.where(means >= top, top - least, means))
            return response.canonical(means)[0]
        return means if self.support is PLAIN else np.log(means.clip(self.observed.min() / 2))

    def _differences(self, halves: Iterable[Any], rows: pd.DataFrame) -> Floats:
        """By split and row."""
        pairs = [[self._linked(self._predicted(each, rows)) for each in pair] for pair in halves]
        return np.array([first - second for first, second in pairs]) / 2

    def _errors(self, means: Floats) -> Floats:
        """The standard deviation of the noise, on the scale of the draws."""
        if isinstance(self._response, DiscreteResponse):
            return self._response.canonical(means)[1] ** -0.5
        return np.full(len(means), (self._linked(self.observed) - self._linked(means)).std())

    def _cross_fit(self, terms: list[Floats]) -> None:
        rows = self._rows
        folds, self._out_of_fold = self._folds(), np.empty(len(rows))
        for is_out in (folds == fold for fold in np.unique(folds)):
            self._out_of_fold[is_out] = self._predicted(self._clone_for(~is_out), rows[is_out])
        moves, self._means = self._differences(self._halves(), rows), self._out_of_fold
        whole = self._predicted(self._clone_for(np.ones(len(rows), dtype=bool)), rows)
        sds = self._errors(whole)
        columns = _few_columns(moves, sds, terms)
        self.is_held_out = columns is None
        if columns is None:
            self._fitted = self._around(self._means, moves)
            self.description += ", predicting out of fold"
        else:
            self._means = whole
            self._fitted = self._draws(*along_columns(self._linked(whole), columns, sds, 1))

    def _draws(self, linear: Floats, normals: Floats) -> PosteriorDraws:
        """The draws at these linear predictors. The normals move the size of any noise."""
        if self.is_discrete:
            families = [FAMILIES[self.family].load()()] * len(linear)
            return GivenEffects(families, linear, np.ones(linear.shape[1]))
        noise = FAMILIES[self._loss].load()() if self._loss == "gamma" else NormalNoise()
        inverse = LINKS["identity" if self.support is PLAIN else "log"][1]
        # The size that leaves room for the error of the mean, as the out-of-fold errors do in full.
        means = [inverse(self._linked(each)) for each in (self._means, self._out_of_fold)]
        size = np.mean([noise.first_auxiliary(self.observed, each) for each in means], axis=0)
        return AtRows(inverse, noise, linear, size + normals / np.sqrt(2 * len(self._rows)))

    def _around(self, means: Floats, moves: Floats) -> PosteriorDraws:
        """The last draw is the prediction itself."""
        both = np.resize(np.hstack([moves, -moves]), (_DRAWS, len(means)))
        normals = np.append(np.resize([1.0, 1, -1, -1], _DRAWS), 0)[:, None]
        return self._draws(self._linked(means) + np.pad(both, [(0, 1), (0, 0)]), normals)

    def fitted(self) -> PosteriorDraws:
        return self._fitted

    def moved(self, fitted: pd.DataFrame, rows: pd.DataFrame) -> PosteriorDraws:
        rows = as_given(rows, self._rows)
        moves = self._differences(self._kept_halves, rows)
        return self._around(self._predicted(self._estimator, rows), moves)


def adapt(estimator: Any) -> SklearnAdapter:
    """Read an estimator, or say why it cannot be checked."""
    name = type(_final(estimator)).__name__
    if not (is_classifier(estimator) or is_regressor(estimator)):
        raise InputError(f"{name} is neither a regressor nor a classifier. {THROUGH_SIMULATED}")
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        raise InputError(f"This {name} has not been fitted. Call its fit() first.") from None
    if is_classifier(estimator) and len(estimator.classes_) != 2:
        raise InputError(f"It has {len(estimator.classes_)} classes, and only two can be checked.")
    if is_classifier(estimator) and not hasattr(estimator, "predict_proba"):
        raise InputError(f"This {name} gives no probabilities. Wrap it in CalibratedClassifierCV.")
    return SklearnAdapter(estimator)
