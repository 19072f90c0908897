"""Models that their users have sampled, with PyMC or Bambi."""
