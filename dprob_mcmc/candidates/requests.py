"""How users ask for a listed candidate that is more than a formula."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class GLM:
    """A generalised linear model, for `fit`'s `candidates`.

        candidates={"logit": "dose", "cloglog": GLM("dose", link="cloglog")}

    Parameters
    ----------
    formula
        The model's formula, as for a plain candidate. The response may be left out.
    family, link
        By default the family is the fit's, and the link is the fit's if the family is too.
    spread
        A formula, with no response, for the log of the noise's size or of the dispersion.
    zero_inflated
        For counts: a formula for the log odds of an extra zero, or True for a constant.
    hurdle
        The same for the log odds of any zero. The other rows have a count that cannot be zero, or a
        positive continuous value. For the beta family it also serves for exact ones.
    truncated
        Whether the counts cannot be zero.
    independent
        Whether it ignores the fit's `time` and `space`. It keeps any group effects in its formula.
    """

    formula: str
    _: KW_ONLY
    family: str | None = None
    link: str | None = None
    spread: str | None = None
    zero_inflated: bool | str = False
    hurdle: bool | str = False
    truncated: bool = False
    independent: bool = False


@dataclass(frozen=True)
class Nonlinear:
    """A nonlinear mean with Gaussian noise, for `fit`'s `candidates`.

        candidates={"line": "conc", "saturating": Nonlinear("top * conc / (half + conc)")}

    Parameters
    ----------
    expression
        The mean, as arithmetic with a formula's functions. Any name but a column's is a parameter.
        One that is written as a[group] has a value for each level of that column.
        It may have its own response, as in "log(rate) ~ log(top * conc / (half + conc))".
    start
        Starting values, for some parameters or all. The others are searched for.
    """

    expression: str
    _: KW_ONLY
    start: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sampled:
    """A fitted PyMC or Bambi model, for `fit`'s `candidates`.

        candidates={"line": "x", "mine": Sampled(model, trace)}

    Its observed values must be the data's response, row for row, or the response's logarithm,
    square root or standardised values. Given the parameters, its rows must be independent,
    and each row's density must integrate to one. All of this is checked.

    Parameters
    ----------
    model, trace
        A `pymc.Model` or a `bambi.Model`, and the ArviZ data that sampling it returned.
    observed
        The name of the response's variable, if the model observes several.
    """

    model: Any
    trace: Any
    _: KW_ONLY
    observed: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Simulated:
    """A model that is given by its simulated responses, for `check` or for `fit`'s `candidates`.

        check(Simulated(responses), data, formula="y ~ a + b")

    Write the model's terms in the formula. It is charged a parameter for each of their columns that
    its simulations follow. The rows must be independent within a simulation, so simulate given any
    fitted group effects.

    Parameters
    ----------
    responses
        An array of draws by rows, with at least 100 draws and better 1,000. They may be at the
        estimates or from a posterior. Events out of several trials are counts, not proportions.
    """

    responses: Any
