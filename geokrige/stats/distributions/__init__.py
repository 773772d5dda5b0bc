"""Transforms and predictive distributions."""
