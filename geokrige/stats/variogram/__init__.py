"""Variogram models, and empirical variograms."""

from geokrige.stats.variogram import families as families  # enters them in `model.FAMILIES`
