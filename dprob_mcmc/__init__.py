"""Fully Bayesian D-probabilities: compare, average and check regression models.

    import dprob_mcmc as dp

    idata = dp.fit("O3 ~ .", dp.load_ozone(), random_seed=1)
    print(dp.describe(idata))

The names in `__all__` are the public interface. Each is imported on first use, so that nothing
pays for PyMC, ArviZ or Matplotlib unless it needs them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

_HOMES = {
    "candidates.requests": ["GLM", "Nonlinear", "Sampled"],
    "checks.calibration": ["Calibration", "calibrate"],
    "checks.decomposition": ["decompose"],
    "checks.gap": ["misfit"],
    "checks.left_out": ["check_reference"],
    "checks.sensitivity": ["prior_sensitivity"],
    "analysis.custom": ["marginal_likelihood", "reference_model"],
    "data.datasets": ["load_ozone"],
    "errors": ["DProbWarning", "InputError"],
    "analysis.evaluation": ["evaluate"],
    "analysis.fitting": ["fit"],
    "display.coefficient_plots": ["plot_coefficients"],
    "display.fit_plots": ["plot_counts", "plot_fit"],
    "display.noise_plots": ["plot_noise", "plot_spread"],
    "display.page": ["report"],
    "display.model_plots": ["plot_dprob", "plot_inclusion", "plot_model_space", "plot_weights"],
    "display.reference_plots": ["plot_calibration", "plot_misfit", "plot_relevance"],
    "reading.tables": ["read_table"],
    "results.prediction": ["coefficients", "predict"],
    "display.printout": ["describe"],
    "results.rivals": ["classical_weights"],
    "results.storage": ["load", "save"],
    "results.tables": ["effective_models", "inclusion", "summary"],
    "support.runner": ["replicate"],
    "analysis.theory": ["true_divergence"],
}

__all__ = [
    "GLM",
    "Calibration",
    "DProbWarning",
    "InputError",
    "Nonlinear",
    "Sampled",
    "calibrate",
    "check_reference",
    "classical_weights",
    "coefficients",
    "decompose",
    "describe",
    "effective_models",
    "evaluate",
    "fit",
    "inclusion",
    "load",
    "load_ozone",
    "marginal_likelihood",
    "misfit",
    "plot_calibration",
    "plot_coefficients",
    "plot_counts",
    "plot_dprob",
    "plot_fit",
    "plot_inclusion",
    "plot_misfit",
    "plot_model_space",
    "plot_noise",
    "plot_relevance",
    "plot_spread",
    "plot_weights",
    "predict",
    "prior_sensitivity",
    "read_table",
    "reference_model",
    "replicate",
    "report",
    "save",
    "summary",
    "true_divergence",
]

if TYPE_CHECKING:
    from dprob_mcmc.analysis.custom import marginal_likelihood, reference_model
    from dprob_mcmc.analysis.evaluation import evaluate
    from dprob_mcmc.analysis.fitting import fit
    from dprob_mcmc.analysis.theory import true_divergence
    from dprob_mcmc.candidates.requests import GLM, Nonlinear, Sampled
    from dprob_mcmc.checks.calibration import Calibration, calibrate
    from dprob_mcmc.checks.decomposition import decompose
    from dprob_mcmc.checks.gap import misfit
    from dprob_mcmc.checks.left_out import check_reference
    from dprob_mcmc.checks.sensitivity import prior_sensitivity
    from dprob_mcmc.data.datasets import load_ozone
    from dprob_mcmc.display.coefficient_plots import plot_coefficients
    from dprob_mcmc.display.fit_plots import plot_counts, plot_fit
    from dprob_mcmc.display.model_plots import (
        plot_dprob,
        plot_inclusion,
        plot_model_space,
        plot_weights,
    )
    from dprob_mcmc.display.noise_plots import plot_noise, plot_spread
    from dprob_mcmc.display.page import report
    from dprob_mcmc.display.printout import describe
    from dprob_mcmc.display.reference_plots import plot_calibration, plot_misfit, plot_relevance
    from dprob_mcmc.errors import DProbWarning, InputError
    from dprob_mcmc.reading.tables import read_table
    from dprob_mcmc.results.prediction import coefficients, predict
    from dprob_mcmc.results.rivals import classical_weights
    from dprob_mcmc.results.storage import load, save
    from dprob_mcmc.results.tables import effective_models, inclusion, summary
    from dprob_mcmc.support.runner import replicate
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                found = getattr(import_module(f"{__name__}.{home}"), name)
                arguments = import_module(f"{__name__}.support.arguments")
                return found if isinstance(found, type) else arguments.checked(found, __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
