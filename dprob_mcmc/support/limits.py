"""The sizes past which a request is refused. docs/performance.md gives the costs behind them."""

FILE_BYTES = 100 * 2**20
ROWS = 200_000
EXACT_ROWS = 8_000
EXACT_MCMC_ROWS = 3_000
PREDICTORS = 250
FACTOR_LEVELS = 50
NAMED_FACTOR_LEVELS = 1_000
GROUP_COLUMNS = 5
"""The intercept and slopes of one term of group effects, whose correlations are all sampled."""
SITES = 10_000
TABULATED_ROWS = 50_000
"""The rows for a candidate with no closed form."""
DESIGN_COLUMNS = 400
CURVE_PARAMETERS = 60
SECOND_ESTIMATOR_COLUMNS = 150
"""The columns for the second estimator under MCMC, which keeps a matrix of that size a draw."""
FREE_TERMS = 250
ENUMERATED_TERMS = 30
LISTED_SUBSETS, LISTED_SUBSET_CELLS = 128, 100_000
"""The subsets, and those times the rows, for a family whose every model is tabulated."""
RANK = 2_000
FLEXIBLE_RANK = 600
FLEXIBLE_CELLS = 40_000_000
"""Rows times rank."""
LATENT_CELLS = 64_000_000
"""Rows times draws, for events and counts."""
GENERALISED_CELLS = 2**30
"""Subsets times rows, for events and counts."""
QUICK_GENERALISED_CELLS = 2**27
"""Past this many subsets times rows, the default is to search."""
COUNT = 10**10
DENSITIES = 10_000_000
"""Past this many rows times draws, the leave-one-out densities are not kept by draw."""
