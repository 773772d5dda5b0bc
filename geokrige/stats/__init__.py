"""Variograms, fitting, trends, transforms and distributions, on arrays."""
