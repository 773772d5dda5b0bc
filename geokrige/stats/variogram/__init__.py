"""Variogram models, and empirical variograms."""
