"""Estimators and their covariances, on arrays."""
