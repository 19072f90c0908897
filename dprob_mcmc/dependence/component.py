"""What every source of dependence provides."""

import re
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import pandas as pd

from dprob_mcmc.dependence.layout import Layout, Loadings
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.support.arrays import Bools, Floats, Ints

FOLDS = 20
"""The most parts that the rows are cut into, to leave each out in turn."""


def variable_name(*words: str) -> str:
    """Join words into a name that PyMC and netCDF both take."""
    return "_".join(re.findall(r"[^\W_]+", " ".join(words)))[-120:]


class Extension(NamedTuple):
    """How some new rows depend on the effects at the fitted ones."""

    loadings: Loadings
    variance: Floats
    """By row, the variance of what those effects leave unknown."""
    is_placed: Bools
    """Whether the row says where it is. One that does not stands for the population."""


class Profile(NamedTuple):
    """A few numbers that show whether residuals are related as a component would have them."""

    along: Floats
    values: Floats
    """By point and set of residuals."""
    along_what: str
    of_what: str


class Component(ABC):
    """One set of latent effects. `logs` are the logarithms of its parameters.

    The effects are in units of the noise's standard deviation, or else on the link's scale.
    """

    layout: Layout
    priors: dict[str, LogNormal]
    """By name, in the order of `logs`."""
    columns: tuple[str, ...]
    """The columns that say where a row is."""
    is_noise: ClassVar[bool] = False
    """Whether it is a part of the noise. Its first parameter is then its standard deviation over
    that of the independent part."""

    @abstractmethod
    def steps(self, logs: Floats) -> Floats:
        """The values of F, at the layout's `step_places`."""

    @abstractmethod
    def extend(self, rows: pd.DataFrame, logs: Floats) -> Extension:
        """Relate new rows to the effects."""

    @abstractmethod
    def estimates(self, logs: Floats, unit: float) -> dict[str, float]:
        """Its parameters as a reader knows them, if an effect of 1 has this size."""

    @abstractmethod
    def correlations(self, logs: Floats) -> dict[str, float]:
        """The correlations that belong in a trace beside the parameters."""

    @abstractmethod
    def profile(self, residuals: Floats) -> Profile:
        """Summarise each column of standardised residuals."""

    @abstractmethod
    def folds(self) -> Ints:
        """Cut the rows into parts that are about as unrelated as they can be."""

    @property
    @abstractmethod
    def left_out(self) -> str:
        """What such a part is, in words."""
