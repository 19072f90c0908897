"""Whether a candidate is adequate, where it fails, and how far the answer can be trusted."""
