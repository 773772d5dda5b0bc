"""Coordinate systems, grids, masks and covariate sampling."""
