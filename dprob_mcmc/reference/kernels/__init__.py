"""The process's covariance, exact or of low rank."""
