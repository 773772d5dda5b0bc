"""Compiled covariance, search and solves. Knows nothing but arrays."""
