"""The settings from which, with the clean rows, a problem is rebuilt."""

from dataclasses import dataclass, field
from typing import Any

from dprob_mcmc.formulas import legacy


@dataclass(frozen=True)
class Specification:
    """Plain values, fit for JSON. The formulas are written out, with no dot."""

    formula: str
    mean: str
    g: float | None
    always: list[str]
    candidates: dict[str, str] | None
    prior_covariance: dict[str, list[list[float]]]
    formula_rules: int = legacy.FORMAT_1.number
    """Which rules the formulas are read by. Files of format 1 do not say."""
    logical: list[str] = field(default_factory=list)
    """The columns of zeros and ones that came as truth values."""
    warps: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The fields of each warped predictor's `Warp`."""
    trend: list[str] | None = None
    """The predictors of the reference's linear trend, if not all. Only format 2 chose some."""
    held: dict[str, Any] | None = None
    """For the default mean, `Held.record`."""
    noise: str = "gaussian"
    """The kind of reference."""
    family: dict[str, Any] | None = None
    """For events and counts: its `name` and `link`; expressions for the `trials` and the `offset`;
    the label of the `event`; each `listed` candidate's own family; and the columns `asked` for."""
    kinds: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For a list of mixed kinds or scales: by label, a `kind` of `members.KINDS` and settings."""
    groups: list[str] = field(default_factory=list)
    """The factors that a sampled model gives group effects."""
    is_soft: bool | None = None
    """Whether the reference's scale is `Scaling.softened`, once that is chosen."""
    model_prior: list[Any] | None = None
    max_terms: int | None = None
    search: str = "auto"
    weights: str | None = None
    """The column of the rows' precisions."""
    basis: dict[str, list[int]] | None = None
    """Of a sparse reference: each predictor's degree in each of its functions."""
