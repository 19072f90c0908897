"""How the reference's dispersion and extra zeros move with the predictors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dprob_mcmc.errors import InputError
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support.arrays import Floats

_LARGEST_SHIFT = 8.0


@dataclass(frozen=True)
class SlopeTerm:
    """A predictor's part in a log auxiliary parameter. It goes by names, and not by places, since
    `evaluate` may be given the predictors and their levels in another order."""

    parameter: str
    predictor: str | None
    """The predictor's name, or None for the offset."""
    is_warped: bool = False

    def levels(self, data: Data) -> tuple[str, ...]:
        """The names of its columns. A number has one."""
        return (data.labels[self.predictor] if self.predictor is not None else ()) or ("",)

    def _values(self, data: Data, unit: Floats, offset: Floats) -> Floats:
        if self.predictor is None:
            return offset[:, None]
        axis = list(data.labels).index(self.predictor)
        if data.is_factor[axis]:
            return np.equal.outer(unit[:, axis], np.arange(len(self.levels(data)))).astype(float)
        return (data.warps[axis](unit[:, axis]) if self.is_warped else unit[:, axis])[:, None]

    def columns(self, data: Data, unit: Floats, offset: Floats) -> Floats:
        """Its centred columns at these rows. A number is in units of two standard deviations."""
        fitted = self._values(data, data.unit, data.counts.offset)
        width = 2 * fitted.std() if fitted.shape[1] == 1 else 1.0
        return (self._values(data, unit, offset) - fitted.mean(axis=0)) / width


def possible_terms(data: Data, parameter: str) -> list[SlopeTerm]:
    """A term for each predictor, for each warp, and for the offset if that varies."""
    names = list(data.labels)
    terms = [SlopeTerm(parameter, name) for name in names]
    terms += [SlopeTerm(parameter, names[axis], is_warped=True) for axis in data.warps]
    return terms + [SlopeTerm(parameter, None)] * bool(np.ptp(data.counts.offset) > 1e-9)


def shifted(family: Discrete, parts: Iterable[tuple[SlopeTerm, Floats]]) -> Discrete:
    """The family with each term's part, by row, added to its auxiliary parameter."""
    shifts: dict[str, Floats] = {}
    for term, part in parts:
        shifts[term.parameter] = shifts.get(term.parameter, 0.0) + part
    limited = {name: shift.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT) for name, shift in shifts.items()}
    return family.changed(lambda name, values: values + limited.get(name, 0.0))


@dataclass(frozen=True)
class Slopes:
    """The coefficients of the terms that move the auxiliary parameters."""

    coefficients: Mapping[SlopeTerm, Floats]

    def parts(self, data: Data, unit: Floats, offset: Floats) -> list[tuple[SlopeTerm, Floats]]:
        terms = self.coefficients.items()
        return [(term, term.columns(data, unit, offset) @ slope) for term, slope in terms]

    def to_settings(self, data: Data) -> list[dict[str, Any]]:
        return [
            {"extra": term.parameter, "predictor": term.predictor, "is_warped": term.is_warped}
            | {"coefficients": dict(zip(term.levels(data), slope.tolist(), strict=True))}
            for term, slope in self.coefficients.items()
        ]

    @classmethod
    def from_settings(cls, data: Data, settings: list[dict[str, Any]]) -> Self:
        coefficients = {}
        for saved in settings:
            term = SlopeTerm(saved["extra"], saved["predictor"], saved["is_warped"])
            values = saved["coefficients"]
            if set(levels := term.levels(data)) != set(values):
                raise InputError(
                    f"The trace was fitted to other levels of {term.predictor!r}. Fit these data "
                    "afresh."
                )
            coefficients[term] = np.array([values[level] for level in levels])
        return cls(coefficients)


NO_SLOPES = Slopes({})
