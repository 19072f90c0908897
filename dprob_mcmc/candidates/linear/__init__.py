"""Linear models with Gaussian noise, whose divergences have closed forms."""
