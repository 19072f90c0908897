"""The table of references, by the name that a result stores. It imports none until it is used."""

from pkgutil import resolve_name
from typing import Any

REFERENCES = {
    "gaussian": "gaussian:GaussianReference",
    "flexible": "flexible.reference:FlexibleReference",
    **dict.fromkeys(("binary", "grouped", "counts", "ordered"), "latent.reference:LatentReference"),
}
FOR_RELATED_ROWS = {
    "gaussian": "correlated.reference:CorrelatedReference",
    "flexible": "correlated.flexible:WhitenedReference",
    **dict.fromkeys(("binary", "grouped", "counts", "ordered"), "mixed.reference:MixedReference"),
}


def load_reference(name: str, is_related: bool = False) -> Any:
    """Import the subclass of `Reference` that has this name, or its form for related rows."""
    return resolve_name(f"{__package__}.{(FOR_RELATED_ROWS if is_related else REFERENCES)[name]}")
