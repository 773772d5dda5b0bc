"""Shores and faults, as further coordinates in which what they part lies far apart."""
