"""Fully Bayesian D-probabilities: compare, average and check regression models.

    import dprob_mcmc as dp

    idata = dp.fit("O3 ~ .", dp.load_ozone(), random_seed=1)
    print(dp.describe(idata))

The names in `__all__`, which `__init__.pyi` lists, are the public interface. Each is imported on
first use, so that nothing pays for PyMC, ArviZ or Matplotlib unless it needs them.
"""

from typing import Any

import lazy_loader

__version__ = "0.3.0"
_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    member = _load(name)
    from dprob_mcmc.support.arguments import checked

    if name.islower():  # it is a function
        from dprob_mcmc.hurdles.dispatch import either

        member = checked(either(member), __name__)
    globals()[name] = member
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
