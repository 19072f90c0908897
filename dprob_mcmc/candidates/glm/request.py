"""How users ask for a listed candidate of its own family or link."""

from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class GLM:
    """A generalised linear model, for `fit`'s `candidates`.

        candidates={"logit": "dose", "cloglog": GLM("dose", link="cloglog")}

    Parameters
    ----------
    formula
        As for a plain candidate. The response may be left out.
    family, link
        Left out, the family is the fit's, and the link is the fit's if the family is too.
        For a continuous response the family may also be "student_t", or "gamma" with the link
        "log" or "identity".
    zero_inflated
        For counts: whether any row is zero with one further chance, the same for all.
    """

    formula: str
    _: KW_ONLY
    family: str | None = None
    link: str | None = None
    zero_inflated: bool = False
