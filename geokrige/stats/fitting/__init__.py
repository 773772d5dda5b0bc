"""Settling a variogram and a transform from the samples."""
