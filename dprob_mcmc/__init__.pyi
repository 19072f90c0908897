"""The public interface. Each name is imported on first use."""

from .analysis.custom import marginal_likelihood as marginal_likelihood
from .analysis.custom import reference_model as reference_model
from .analysis.evaluation import evaluate as evaluate
from .analysis.fitting import fit as fit
from .analysis.theory import true_divergence as true_divergence
from .candidates.requests import GLM as GLM
from .candidates.requests import Nonlinear as Nonlinear
from .candidates.requests import Sampled as Sampled
from .checks.calibration import Calibration as Calibration
from .checks.calibration import calibrate as calibrate
from .checks.decomposition import decompose as decompose
from .checks.gap import misfit as misfit
from .checks.left_out import check_reference as check_reference
from .checks.sensitivity import prior_sensitivity as prior_sensitivity
from .data.datasets import load_ozone as load_ozone
from .display.coefficient_plots import plot_coefficients as plot_coefficients
from .display.dependence_plot import plot_dependence as plot_dependence
from .display.fit_plots import plot_counts as plot_counts
from .display.fit_plots import plot_fit as plot_fit
from .display.fit_plots import plot_noise as plot_noise
from .display.fit_plots import plot_spread as plot_spread
from .display.model_plots import plot_dprob as plot_dprob
from .display.model_plots import plot_inclusion as plot_inclusion
from .display.model_plots import plot_model_space as plot_model_space
from .display.model_plots import plot_weights as plot_weights
from .display.page import report as report
from .display.printout import describe as describe
from .display.reference_plots import plot_calibration as plot_calibration
from .display.reference_plots import plot_misfit as plot_misfit
from .display.reference_plots import plot_relevance as plot_relevance
from .errors import DProbWarning as DProbWarning
from .errors import InputError as InputError
from .reading.tables import read_table as read_table
from .results.prediction import coefficients as coefficients
from .results.prediction import predict as predict
from .results.storage import load as load
from .results.storage import save as save
from .results.tables import classical_weights as classical_weights
from .results.tables import effective_models as effective_models
from .results.tables import inclusion as inclusion
from .results.tables import summary as summary
from .support.runner import replicate as replicate

__version__: str
