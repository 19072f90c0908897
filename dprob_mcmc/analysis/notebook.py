"""ArviZ's container, shown as its verdict at a prompt or in a notebook."""

import html
from collections.abc import Mapping
from typing import Self

import xarray as xr

from dprob_mcmc.display.printout import describe
from dprob_mcmc.errors import InputError
from dprob_mcmc.hurdles.dispatch import either
from dprob_mcmc.support import compat


class Checked(compat.container_class()):  # type: ignore[misc]
    """A result of `check` or `improve`. A part with no verdict is shown as ArviZ shows it."""

    __slots__ = ()

    @classmethod
    def of(cls, groups: Mapping[str, xr.Dataset]) -> Self:
        return compat.to_container(groups, cls)

    def __repr__(self) -> str:
        try:
            return str(either(describe)(self))
        except InputError:
            return str(super().__repr__())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        try:
            path, _, text = f"\n{either(describe)(self)}".partition("\nVerdict\n")
        except InputError:
            return str(super()._repr_html_())
        verdict, _, rest = text.partition("\n\n")
        path = path and f'<pre style="white-space: pre-wrap">{html.escape(path.strip())}</pre>'
        return (
            f'<div style="max-width: 52rem">{path}<b>Verdict</b>'
            f'<pre style="white-space: pre-wrap">{html.escape(verdict)}</pre>'
            f"<details open><summary>Details</summary><pre>{html.escape(rest)}</pre></details>"
            "</div>"
        )
