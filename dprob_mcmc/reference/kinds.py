"""The table of references, by the name that a result stores. It imports none until it is used."""

from pkgutil import resolve_name
from typing import Any

REFERENCES = {
    "gaussian": "gaussian:GaussianReference",
    "flexible": "flexible.reference:FlexibleReference",
    **dict.fromkeys(("binary", "grouped", "counts"), "latent.reference:LatentReference"),
}


def load_reference(name: str) -> Any:
    """Import the subclass of `Reference` that has this name."""
    return resolve_name(f"{__package__}.{REFERENCES[name]}")
